export type { Client } from "./client.ts";
export { type ClientBuilder, clientBuilder } from "./client-builder.ts";
export { type ClientOptions, clientOptionsSchema } from "./client-options.ts";
