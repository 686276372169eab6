export { type Page, RecordRows, type Row, type RowOwner } from "./record-rows.ts";
export {
  excessOf,
  JoinedChanges,
  joinChanges,
  type PendingRow,
  type RowChanges,
  sizeOfData,
  tooLarge,
  toStoreChanges,
} from "./row-changes.ts";
export {
  digestKey,
  INTEGER_BYTES,
  integerAt,
  integerKey,
  type KeyRange,
  keyAfter,
  keyBytes,
  keyOfBytes,
  ROW_OWNERS,
  type RowKey,
  rangeOf,
} from "./row-keys.ts";
export {
  clearedTables,
  heldRowsOf,
  mayBeStored,
  type RowSection,
  rowSectionOf,
  sectionBytes,
  sectionData,
  tablesPrefix,
  withOwnedRows,
  withoutTables,
  withStaged,
} from "./row-section.ts";
