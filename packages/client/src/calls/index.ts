export { CallTracker } from "./call-tracker.ts";
export { Caller } from "./caller.ts";
export { PendingCall } from "./pending-call.ts";
export { isPassingFault } from "./retry.ts";
