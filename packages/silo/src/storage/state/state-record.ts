import type { Wire } from "@quern/core/codec";
import type { CommitOptions, Outbox, PersistentState, Table, TableDefinition, TableKey } from "@quern/core/state";
import type { RecordAddress, RecordData } from "@quern/core/stores";
import type { ActivationHost } from "../../grains/parts/index.ts";
import type { RecordRows, RowChanges } from "../rows/index.ts";
import type { StorageProvider } from "./storage-provider.ts";

/** What a grain is shown in place of the value. */
export interface ShownValue {
  value: unknown;
  readonly exists: boolean;
}

/** A state as the runtime sees it: beside the value, a section that is written with it. A section is never changed in place. */
export interface StateRecord<T> extends PersistentState<T> {
  readonly host: ActivationHost;
  readonly provider: StorageProvider;
  readonly address: RecordAddress;
  readonly name: string;
  /** 0 while it is open without its definition. */
  readonly version: number;
  /** Assigning it stores nothing until the next write. */
  section: Wire;
  readonly rows: RecordRows;
  /** The rows that the record itself holds, on a back end that has none. */
  readonly heldRows: RowChanges | undefined;
  /** How many rows a write may change. */
  readonly rowRoom: number;
  /** Whether the section has been read. */
  readonly isLoaded: boolean;
  /** Whether a read or write is under way. */
  readonly isBusy: boolean;
  /** No write that timed out earlier, here or elsewhere, can still land. */
  readonly hasFencedOthers: boolean;
  /** How often the grain has looked at `value` or `exists`, and how often it has called `write` or `clear`. */
  readonly looks: number;
  readonly plainWrites: number;
  /** Asked at each look. */
  lens: (() => ShownValue | undefined) | undefined;
  /** The value itself, past the lens and uncounted. */
  current: T;
  readonly hasValue: boolean;
  /** Takes them with the staged rows, and writes. If that cannot be stored, it throws at once and nothing changes. */
  replace(value: T, section: Wire, rows?: RowChanges): Promise<void>;
  /** Writes the section with the value of the last write, leaving out changes that the grain has not written. */
  replaceSection(section: Wire, rows?: RowChanges): Promise<void>;
  /** Puts it in doubt, since it holds changes that cannot be written. */
  refuse(error: unknown): void;
  /** Resolves once it is no longer busy. */
  finish(): Promise<void> | undefined;
  /** Stores the record again as it is, which changes its etag. It must not be busy. */
  touch(): Promise<void>;
  /** A value with its version, so that a section can hold one across an upgrade. */
  encodeValue(value: T): RecordData;
  decodeValue(data: RecordData): T;
}

/** Serves `commit` and `table`, which keep what they need in the section. */
export interface SectionKeeper {
  commit<T, Result>(
    state: StateRecord<T>,
    change: (value: T, outbox: Outbox) => Result,
    options?: CommitOptions,
  ): Promise<Result>;
  table<Key extends TableKey, Value>(
    state: StateRecord<unknown>,
    definition: TableDefinition<Key, Value>,
  ): Table<Key, Value>;
  /** Gives what the state's reader is to wait for. */
  afterRead(state: StateRecord<unknown>, reading: Promise<void>): Promise<void>;
  /** A section has been read that may differ from the one before. */
  onLoaded(state: StateRecord<unknown>): void;
  /** Gives what must be durable before that section is. */
  beforeWrite(state: StateRecord<unknown>, section: Wire): Promise<void> | undefined;
  onWritten(state: StateRecord<unknown>, section: Wire): void;
}
