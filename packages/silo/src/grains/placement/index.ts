export { Loads } from "./loads.ts";
export { Placer, type Wanted } from "./placer.ts";
export { Rebalancer } from "./rebalancer.ts";
export { Shedder } from "./shedder.ts";
export { type VersioningOptions, versioningOptions } from "./versions.ts";
