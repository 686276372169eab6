export { BACK_END_KINDS, loadBackEndModule } from "./back-ends.ts";
export { type LoadOptions, loadConfig } from "./load-config.ts";
export { PLAIN_SECTIONS, PROVIDER_SECTIONS } from "./sections.ts";
export { findFile } from "./find-files.ts";
export { encodingOf } from "./encoding.ts";
