export { checkBound, mostAtOnce } from "./bounds.ts";
export type {
  Access,
  ActivationRecord,
  CallOutcome,
  CallRecord,
  SiloFate,
  TurnRecord,
  Violation,
  WriteRecord,
} from "./history.ts";
export { checkLinearizable, type Model, type Operation, type Verdict } from "./linearizability.ts";
export { checkOverlaps, fenceTimes } from "./overlaps.ts";
export { checkDurable, checkRegister, type RegisterCall } from "./register.ts";
export { checkSerializable, type ListTransaction } from "./serializability.ts";
export { checkWritesAfterTakeover } from "./takeovers.ts";
export { checkAtMostOnce, checkCallerOrder, checkSingleActivation, type Excuse } from "./turns.ts";
