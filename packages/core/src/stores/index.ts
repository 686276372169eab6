export type { BackEnd, OpenBackEnd, OpenOptions, Role, StateFormat, StorageOptions, Stores } from "./back-end.ts";
export type { DirectoryAddress, DirectoryEntry, DirectoryStore } from "./directory-store.ts";
export type { JournalBounds, JournalEvent, JournalSnapshot, JournalStore } from "./journal-store.ts";
export type {
  MembershipChange,
  MembershipEntry,
  MembershipRow,
  MembershipStore,
  MembershipTable,
} from "./membership-store.ts";
export type { DueQuery, ReminderAddress, ReminderGrain, ReminderRecord, ReminderStore } from "./reminder-store.ts";
export type { FoundRows, RowChange, RowLimits, RowPage, RowRange, RowStore, StoredRow } from "./row-store.ts";
export type { OpenSink, Sink, SinkMessage } from "./sink.ts";
export type {
  ConnectOptions,
  LogBatch,
  LogCursor,
  LogMessage,
  LogSource,
  OpenLogSource,
  OpenQueueSource,
  OutsideMessage,
  QueueMessage,
  QueueSource,
  ReadLimits,
  Source,
} from "./source.ts";
export type {
  GrainAddress,
  KeyPage,
  KeyQuery,
  RecordAddress,
  RecordData,
  StateStore,
  StateWrite,
  StateWriteResult,
  StoredState,
} from "./state-store.ts";
export { JOURNAL_APPEND_LIMITS } from "./journal-store.ts";
export { REMINDER_PARTITIONS } from "./reminder-store.ts";
export { type LogAddress, type LogBounds, type LogPage, STREAM_PARTITIONS, type StreamStore } from "./stream-store.ts";
