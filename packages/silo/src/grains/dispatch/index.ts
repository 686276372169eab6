export { callChains } from "./call-chains.ts";
export { Dispatcher } from "./dispatcher.ts";
export { failureCapture } from "./failures.ts";
export { HandOver } from "./hand-over.ts";
export { isRelayed, relay } from "./relay.ts";
export { siloTopology } from "./silo-topology.ts";
export { publicError } from "./failures.ts";
export { deadlocked, type Wait } from "./wait-graph.ts";
