export { type Client, type ClientBuilder, type ClientOptions, clientBuilder } from "./host/builder/index.ts";
export type { CallLimits } from "./calling/calling-host/index.ts";
export type { LogLevel } from "./calling/logging/index.ts";
export type { CallingSurface } from "./host/surface/index.ts";
export type {
  ActivationInfo,
  ContractOutline,
  DeadLetterInfo,
  DeadLetterQuery,
  Management,
  SiloInfo,
  SiloStatistics,
} from "./features/management/index.ts";
export type { TlsOptions } from "./transport/tls/index.ts";
