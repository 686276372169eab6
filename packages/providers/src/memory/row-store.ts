import type {
  FoundRows,
  RecordAddress,
  RecordData,
  RowChange,
  RowLimits,
  RowPage,
  RowRange,
  RowStore,
  StoredRow,
} from "@quern/core/stores";
import { PAGE_BYTES, rowLimitsFor } from "../rows/index.ts";
import { entryOf, recordId } from "./addresses.ts";
import { copyBytes, copyData, MEMORY_MAX_RECORD_BYTES } from "./record-data.ts";
import { SortedMap } from "./sorted-map.ts";

export class MemoryRowStore implements RowStore {
  readonly limits: RowLimits = rowLimitsFor(MEMORY_MAX_RECORD_BYTES);
  readonly #records = new Map<string, SortedMap<RecordData>>();
  readonly #etagOf: (address: RecordAddress) => string | undefined;

  constructor(etagOf: (address: RecordAddress) => string | undefined) {
    this.#etagOf = etagOf;
  }

  async get(address: RecordAddress, keys: readonly Uint8Array[]): Promise<FoundRows> {
    const stored = this.#records.get(recordId(address));
    const data = keys.map((key) => {
      const found = stored?.get(sortable(key));
      return found === undefined ? undefined : copyData(found);
    });
    return { etag: this.#etagOf(address), data };
  }

  async range(address: RecordAddress, { from, to, reverse, limit }: RowRange): Promise<RowPage> {
    const etag = this.#etagOf(address);
    const stored = this.#records.get(recordId(address));
    const rows: StoredRow[] = [];
    let bytes = 0;
    for (const [key, data] of stored?.between(sortable(from), sortable(to), reverse) ?? []) {
      if (rows.length === limit || bytes >= PAGE_BYTES) return { etag, rows, mayHaveMore: true };
      rows.push({ key: copyBytes(Buffer.from(key, "latin1")), data: copyData(data) });
      bytes += Buffer.byteLength(data);
    }
    return { etag, rows, mayHaveMore: false };
  }

  /** For the state store, once it has checked the etag and the limits. */
  apply(address: RecordAddress, changes: readonly RowChange[]): void {
    const id = recordId(address);
    const stored = entryOf(this.#records, id, () => new SortedMap<RecordData>());
    for (const { key, data } of changes) {
      if (data === undefined) stored.delete(sortable(key));
      else stored.set(sortable(key), copyData(data));
    }
    if (stored.isEmpty) this.#records.delete(id);
  }
}

/** One code unit for each byte, so that the strings sort as the bytes do. */
function sortable(key: Uint8Array): string {
  return Buffer.from(key.buffer, key.byteOffset, key.byteLength).toString("latin1");
}
