export { exportState } from "./export.ts";
export { importState } from "./import.ts";
export { pageOfRows, subjectOf } from "./rows.ts";
export { addressPages, grainTypesOf, type StorageFlags, type Stored, withStore } from "./stored.ts";
