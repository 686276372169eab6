export { checkName, nameOption } from "./names.ts";
export {
  durationOption,
  expectation,
  functionOption,
  integerOption,
  optionsObject,
  parseOptions,
} from "./parse-options.ts";
export { didYouMean } from "./suggestion.ts";
export { loadPeer } from "./load-peer.ts";
