export { ClusterRing } from "./cluster-ring.ts";
export type { Claim, Directory } from "./directory.ts";
export { RingDirectory } from "./ring-directory.ts";
export { StoreDirectory } from "./store-directory.ts";
