export type { CallRecord, TurnRecord, Violation } from "./history.ts";
export { type Model, type Operation, type Verdict } from "./linearizability.ts";
export { checkDurable, checkRegister, type RegisterCall } from "./register.ts";
export { checkAtMostOnce, checkCallerOrder, checkSingleActivation } from "./turns.ts";
