export { TlsCredentials } from "./credentials.ts";
export { type TlsOptions, type TlsSettings, tlsOptions } from "./options.ts";
