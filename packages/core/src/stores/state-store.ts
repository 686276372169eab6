import type { RowChange, RowStore } from "./row-store.ts";

/** One grain within one service. `key` is the encoded key: 1 to 1,024 bytes of UTF-8 with no character below U+0020. */
export interface GrainAddress {
  readonly serviceId: string;
  readonly grainType: string;
  readonly key: string;
}

/** One named record of a grain. Every part compares byte for byte; all but `key` are names of at most 128 bytes. */
export interface RecordAddress extends GrainAddress {
  readonly name: string;
}

/** Bytes come back as bytes. Text (well-formed, with no NUL) comes back as text, and is readable in the database. */
export type RecordData = Uint8Array | string;

/** A record with its etag. */
export interface StoredState {
  readonly etag: string;
  /** Undefined for a tombstone. */
  readonly data: RecordData | undefined;
}

/** One conditional change to a record. */
export interface StateWrite {
  readonly address: RecordAddress;
  /** The etag that must be stored for the write to happen. Undefined means that there must be no record. */
  readonly expectedEtag: string | undefined;
  /** A tombstone keeps an etag and no data; "delete" removes the record. */
  readonly change:
    | { readonly is: "put"; readonly data: RecordData }
    | { readonly is: "tombstone" }
    | { readonly is: "delete" };
  /**
   * Made with the change, all or nothing, and only if the etag holds. The keys differ. Only a store that has `rows` gets
   * any, and only with a "put". The silo deletes a record's rows before it removes the record.
   */
  readonly rows?: readonly RowChange[] | undefined;
}

/** What became of one write of a batch. */
export type StateWriteResult =
  /** Durable. The etag has never been used for this address; it is undefined after a delete. */
  | { readonly is: "written"; readonly etag: string | undefined }
  /** The condition did not hold. */
  | { readonly is: "conflict"; readonly storedEtag: string | undefined }
  /** The write may or may not have landed, unless the error is a `RecordTooLargeError`. */
  | { readonly is: "failed"; readonly error: unknown };

/** Asks for a page of a grain type's keys. */
export interface KeyQuery {
  readonly serviceId: string;
  readonly grainType: string;
  /** The `next` of the page before. */
  readonly cursor?: string | undefined;
  readonly limit: number;
}

/** One page of a grain type's keys. */
export interface KeyPage {
  /** At most `limit` records, without tombstones. A page can be empty and still have a `next`. */
  readonly records: readonly { readonly key: string; readonly name: string }[];
  readonly next: string | undefined;
}

/** Keeps grain state under conditions. Versions, merging and deadlines are the silo's work. */
export interface StateStore {
  /** How many writes may share one call of `write`: 1 unless they then share a round trip and a commit. */
  readonly maxBatch: number;
  /** Without rows, tables are refused, and the runtime's bookkeeping stays in each record. */
  readonly rows?: RowStore | undefined;
  /** The largest record. Without `rows`, it sets how much bookkeeping a record may hold. */
  readonly maxRecordBytes?: number | undefined;
  /** Sees every write that has been acknowledged. */
  read(address: RecordAddress): Promise<StoredState | undefined>;
  /**
   * Gives one result per write, in order. The addresses differ, and each write succeeds or fails alone. A rejection
   * counts as "failed" for all of them.
   */
  write(writes: readonly StateWrite[]): Promise<StateWriteResult[]>;
  list(query: KeyQuery): Promise<KeyPage>;
  /** The grain types that have records in a service. */
  grainTypes(serviceId: string): Promise<string[]>;
}
