export { Bridges } from "./bridges.ts";
export { SiloPeers } from "./silo-peers.ts";
