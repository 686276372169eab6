export { Amendment, contentOfRow } from "./amendment.ts";
export { openSection, openState, statesKeptBy } from "./open-state.ts";
export type { SectionKeeper, ShownValue, StateRecord } from "./state-record.ts";
export { recordLabel, StorageProvider, type StorageProviderOptions } from "./storage-provider.ts";
