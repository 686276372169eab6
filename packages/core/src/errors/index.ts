export {
  AccessDeniedError,
  ActivationEndedError,
  CallCancelledError,
  CallTimeoutError,
  DeadlockError,
  InvalidArgumentError,
  InvalidKeyError,
  OverloadedError,
  PlacementError,
  SerializationError,
  SiloUnavailableError,
  UnknownGrainTypeError,
  UnknownMethodError,
} from "./call-errors.ts";
export { ConfigError, EvictedError, ProtocolError, ProviderConfigError, StartupError } from "./host-errors.ts";
export { InconsistentStateError, RecordTooLargeError, StateVersionError, StorageError } from "./storage-errors.ts";
export { isThrown, messageOf, type Outcome, QuernError, type QuernErrorOptions } from "./quern-error.ts";
export { runtimeErrors } from "./runtime-errors.ts";
export * from "./consistency-errors.ts";
export { ERROR_CATALOGUE } from "./catalogue.ts";
