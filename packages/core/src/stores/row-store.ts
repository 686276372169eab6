import type { RecordAddress, RecordData } from "./state-store.ts";

/** One of the ordered rows that a record owns. Keys are any bytes, at least one, and sort as unsigned bytes do. */
export interface StoredRow {
  readonly key: Uint8Array;
  readonly data: RecordData;
}

/** Puts a row, or deletes it if `data` is undefined. Deleting a row that is absent is no error. */
export interface RowChange {
  readonly key: Uint8Array;
  readonly data: RecordData | undefined;
}

/** What one write may carry. The silo keeps within these, and the store must take whatever does. */
export interface RowLimits {
  /** At least 256. */
  readonly maxKeyBytes: number;
  /** For one row's data, with text counted as UTF-8. */
  readonly maxRowBytes: number;
  /** Puts and deletes together; at least 32. */
  readonly maxChanges: number;
  /** For the record's data and the keys and data of its changed rows together. */
  readonly maxWriteBytes: number;
}

/** Asks for a page of one record's rows. */
export interface RowRange {
  /** Inclusive. */
  readonly from: Uint8Array;
  /** Exclusive. */
  readonly to: Uint8Array;
  /** Whether to start at the high end, and go down. */
  readonly reverse: boolean;
  /** From 1 to 1,000. */
  readonly limit: number;
}

/** The rows that were asked for by key. */
export interface FoundRows {
  /** The record's, read with the rows or after them. It tells the silo whether somebody else has written. */
  readonly etag: string | undefined;
  /** One for each key, in order. */
  readonly data: readonly (RecordData | undefined)[];
}

/** One page of a record's rows. */
export interface RowPage {
  /** As in `FoundRows`. */
  readonly etag: string | undefined;
  /** At most `limit`. A store ends a page early once it has about 4 MiB, and never leaves it empty if a row is left. */
  readonly rows: readonly StoredRow[];
  /** False only if the range has no row after these. */
  readonly mayHaveMore: boolean;
}

/** Reads the rows that `StateWrite.rows` has written. A read sees every write that has been acknowledged. */
export interface RowStore {
  readonly limits: RowLimits;
  /** Takes 1 to 64 keys. */
  get(address: RecordAddress, keys: readonly Uint8Array[]): Promise<FoundRows>;
  /** Rows outside the page must not slow it. */
  range(address: RecordAddress, range: RowRange): Promise<RowPage>;
}
