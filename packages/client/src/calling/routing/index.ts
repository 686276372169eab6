export { hashText, RING_SLOTS, Ring, slotOf } from "./ring.ts";
export type { Route, RoutedCall } from "./route.ts";
export { type Choice, Router, type Topology } from "./router.ts";
