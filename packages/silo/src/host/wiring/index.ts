export { disconnect, leave } from "./cluster-life.ts";
export type { Features } from "./features.ts";
export type { GrainRegistration } from "./host-grain.ts";
export { type ProviderChoice, Providers } from "./providers.ts";
export { type ServiceFactory, type ServiceSource, Services } from "./services.ts";
export { Succession } from "./succession.ts";
