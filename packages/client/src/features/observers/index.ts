export { LocalObservers } from "./local-observers.ts";
export { ALIVE, OBSERVE, type ObserverCall, observerHostOf, type PackedReply, unpackReply } from "./observer-calls.ts";
