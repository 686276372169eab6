export { defineState, type StateDefinition } from "./define-state.ts";
export type { CommitOptions, DeferredCalls, Outbox, OutboxLetter, PersistentState } from "./persistent-state.ts";
export { type DecodedRecord, RecordCodec, type Versioned } from "./record-codec.ts";
export { defineTable, type TableDefinition, type TableKeyKind, type TableKeySpec } from "./define-table.ts";
export type { Table, TableKey, TableQuery, TableRow } from "./table.ts";
