export { openState } from "./grain-state.ts";
export { StorageProvider } from "./storage-provider.ts";
export type { SectionKeeper, StateRecord } from "./state-record.ts";
