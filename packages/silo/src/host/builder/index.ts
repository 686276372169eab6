export { RunningSilo, type Silo } from "./silo.ts";
export { type Plugin, type SiloBuilder, siloBuilder } from "./silo-builder.ts";
export { importDefault } from "./plugins.ts";
