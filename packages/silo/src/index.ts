export { type Plugin, type Silo, type SiloBuilder, siloBuilder } from "./host/builder/index.ts";
export type { GrainOptions, Placement, PlacementCandidate } from "./grains/catalog/index.ts";
export { type LoadOptions, loadConfig } from "./host/config-files/index.ts";
export type { MembershipOptions } from "./cluster/membership/index.ts";
export type { VersioningOptions } from "./grains/placement/index.ts";
export type { ServiceSource } from "./host/wiring/index.ts";
export type {
  IdempotencyOptions,
  OutboxOptions,
  SiloLimits,
  SiloOptions,
  StreamOptions,
} from "./host/options/index.ts";
export type { Health } from "./host/management/index.ts";
export {
  type AccessRule,
  type Authenticate,
  type Authenticated,
  accessPolicy,
  type ClientCredentials,
  type RateLimitOptions,
  rateLimit,
} from "./host/security/index.ts";
