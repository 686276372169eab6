export { Features } from "../wiring/features.ts";
export { type GrainRegistration, hostGrain } from "../wiring/host-grain.ts";
