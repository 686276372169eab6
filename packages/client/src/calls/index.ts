export { CallTracker } from "./call-tracker.ts";
export { Caller } from "./caller.ts";
export { PendingCall, withOutcome } from "./pending-call.ts";
export { isPassingFault } from "./retry.ts";
