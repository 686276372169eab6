export type { CallOutcome, CallRecord, TurnRecord, Violation } from "./history.ts";
export { checkLinearizable, type Model, type Operation, type Verdict } from "./linearizability.ts";
export { checkDurable, checkRegister, type RegisterCall } from "./register.ts";
export { checkAtMostOnce, checkCallerOrder, checkSingleActivation, type Excuse } from "./turns.ts";
