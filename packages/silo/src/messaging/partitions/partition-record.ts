import { type Clock, deferred } from "@quern/core/environment";
import type { TableDefinition, TableKey, TableQuery, TableRow } from "@quern/core/state";
import type { RecordAddress } from "@quern/core/stores";
import type { ActivationHost } from "../../grains/parts/index.ts";
import { openState, type StateRecord, type StorageProvider } from "../../storage/state/index.ts";
import { StateTable } from "../../storage/tables/index.ts";
import { PartitionState, type PartitionValue } from "./stored.ts";

/** What a row of a member takes at most, with its key. */
const SMALL_ROW_BYTES = 4_096;
const FULL_WRITE_ROWS = 2_000;
const FULL_WRITE_BYTES = 8 * 1024 * 1024;
const DELETION_BYTES = 32;
const PAGE_ROWS = 256;
const PAGE_BYTES = 1024 * 1024;

/** In a JSON record, a row's key is in base64 and its text is escaped. */
function heldBytesOf(key: string, data: Uint8Array | string | undefined): number {
  if (typeof data !== "string") return key.length + (data?.length ?? 0) + 8;
  return Math.ceil((4 * key.length) / 3) + Buffer.byteLength(JSON.stringify(data)) + 8;
}

/**
 * A partition's record and tables. Changes are stored in the order in which they were made, in as many writes as the
 * back end needs. A write that fails ends the activation, and the next goes on from what is stored.
 */
export class PartitionRecord {
  readonly host: ActivationHost;
  readonly storage: StorageProvider;
  readonly #state: StateRecord<PartitionValue>;
  readonly #clock: Clock;
  #stagedBytes = 0;
  #soon: Promise<void> | undefined;

  constructor(host: ActivationHost, storage: StorageProvider, clock: Clock) {
    this.host = host;
    this.storage = storage;
    this.#state = openState(host, storage, PartitionState);
    this.#clock = clock;
  }

  get value(): PartitionValue {
    return this.#state.current;
  }

  /** Without rows the record holds its tables itself, and every write includes them. */
  get hasRows(): boolean {
    return this.storage.rowLimits !== undefined;
  }

  /** The share of a record without rows that its tables and deletions take. */
  get fullness(): number {
    if (this.hasRows) return 0;
    const { staged } = this.#state.rows;
    let bytes = 0;
    for (const stream of this.value.deleted.keys()) bytes += Buffer.byteLength(stream) + DELETION_BYTES;
    for (const [key, { data }] of [...(this.#state.heldRows ?? []), ...staged]) bytes += heldBytesOf(key, data);
    return bytes / this.storage.recordBytes;
  }

  table<Key extends TableKey, Value>(definition: TableDefinition<Key, Value>): StateTable<Key, Value> {
    return new StateTable(this.#state, definition);
  }

  /** Of another record of this partition's. */
  addressOf(name: string): RecordAddress {
    return this.storage.address(this.host.grainType, this.host.encodedKey, name);
  }

  async deleteRecord(name: string): Promise<void> {
    const address = this.addressOf(name);
    const stored = await this.storage.read(address);
    if (stored !== undefined)
      await this.storage.write({ address, expectedEtag: stored.etag, change: { is: "delete" } }, this.host);
  }

  /** Call it before each change. What is then changed without a pause is stored atomically. */
  reserve(rows: number, bytes: number = rows * SMALL_ROW_BYTES): void {
    const { rowLimits } = this.storage;
    const staged = this.#state.rows.staged.size;
    if (rowLimits !== undefined && staged > 0) {
      const hasRoom =
        staged + rows <= Math.min(FULL_WRITE_ROWS, rowLimits.maxChanges) &&
        this.#stagedBytes + bytes <= Math.min(FULL_WRITE_BYTES, rowLimits.maxWriteBytes / 2);
      if (!hasRoom) this.write().catch(() => {});
    }
    this.#stagedBytes += bytes;
  }

  /** Resolves once every change so far is durable. */
  write(): Promise<void> {
    this.#stagedBytes = 0;
    const writing = this.#state.write();
    // Long reads keep turns running, so a failed write would otherwise not end the activation for a while.
    writing.catch(() => this.host.deactivate("storage-failure"));
    return writing;
  }

  /** The same, in one write with the changes that others make in this turn of the event loop. */
  writeSoon(): Promise<void> {
    if (this.#soon !== undefined) return this.#soon;
    const done = deferred();
    this.#clock.defer(() => {
      this.#soon = undefined;
      this.write().then(done.resolve, done.reject);
    });
    return (this.#soon = done.promise);
  }
}

/** Rows may be changed between pages. */
export async function* pagesOf<Key extends TableKey, Value>(
  table: StateTable<Key, Value>,
  query: Pick<TableQuery<Key>, "prefix" | "from" | "to"> = {},
): AsyncGenerator<TableRow<Key, Value>[]> {
  for (let after: Key | undefined; ; ) {
    const { rows, isLast } = await table.page({ ...query, after, limit: PAGE_ROWS }, PAGE_BYTES);
    yield rows;
    if (isLast) return;
    after = rows.at(-1)?.key;
  }
}
