export { Features } from "./features.ts";
export { type GrainRegistration, hostGrain } from "./host-grain.ts";
