export type { Configuration, ConfiguredPlugin, ConfiguredProvider } from "./configuration.ts";
