export { disconnect, drain, halt, join, leave } from "./cluster-life.ts";
export { type ProviderChoice, Providers } from "./providers.ts";
export { type ServiceFactory, type ServiceSource, Services } from "./services.ts";
export { type RuntimeSetup, SiloRuntime } from "./silo-runtime.ts";
