export { openState } from "./grain-state.ts";
export { StorageProvider, type StorageProviderOptions } from "./storage-provider.ts";
export type { SectionKeeper, StateRecord } from "./state-record.ts";
