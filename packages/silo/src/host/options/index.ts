export { checkExposure } from "./exposure.ts";
export {
  type IdempotencyOptions,
  type OutboxOptions,
  type StreamOptions,
  type SiloLimits,
  type SiloOptions,
  type SiloSettings,
  siloOptionsSchema,
} from "./silo-options.ts";
