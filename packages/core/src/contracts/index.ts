export {
  type Contract,
  createContract,
  type GrainInterface,
  grainInterface,
  type MethodTable,
  methodsOf,
} from "./grain-interface.ts";
export {
  ANY_KEY,
  checkEncodedKey,
  decodeKey,
  encodeKey,
  type GrainKey,
  grainLabel,
  type KeyKind,
  type KeySpec,
  LONGEST_KEY_BYTES,
} from "./keys.ts";
export { describeMethod, type Method, type MethodName, type MethodOptions, type TransactionMode } from "./method.ts";
export { ReferenceType } from "./reference-type.ts";
export {
  type CallOptions,
  type CallTarget,
  type GrainId,
  GrainReference,
  type GrainSource,
  grainId,
  type Invoker,
  withOptions,
} from "./references.ts";
export { OBSERVER_PREFIX } from "./method.ts";
export { encodeAnyKey } from "./keys.ts";
