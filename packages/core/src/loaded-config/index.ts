export {
  checkConfiguration,
  type Configuration,
  type ConfiguredPlugin,
  type ConfiguredProvider,
  overrideOptions,
} from "./configuration.ts";
