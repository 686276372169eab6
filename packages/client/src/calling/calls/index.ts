export { CallTracker } from "./call-tracker.ts";
export { Caller } from "./caller.ts";
export { LostSilos } from "./lost-silos.ts";
export { PendingCall, withOutcome } from "./pending-call.ts";
export { isPassingFault } from "./retry.ts";
export { SignalWatch } from "./signal-watch.ts";
