import type {
  KeyPage,
  KeyQuery,
  RecordAddress,
  StateStore,
  StateWrite,
  StateWriteResult,
  StoredState,
} from "@quern/core/stores";
import { overRowLimits } from "../rows/index.ts";
import { entryOf, joinParts } from "./addresses.ts";
import { copyData, MEMORY_MAX_RECORD_BYTES, oversized } from "./record-data.ts";
import { MemoryRowStore } from "./row-store.ts";
import { countWhile } from "./sorted-map.ts";

/** The records of one grain type, by key and name. */
interface Shelf {
  readonly records: Map<string, StoredState>;
  /** The keys of `records` in order, kept from one page of a listing to the next. */
  sorted?: readonly string[] | undefined;
}

export class MemoryStateStore implements StateStore {
  readonly maxBatch: number = 256;
  readonly maxRecordBytes: number = MEMORY_MAX_RECORD_BYTES;
  readonly rows: MemoryRowStore = new MemoryRowStore((address) => this.#find(address)?.etag);
  readonly #services = new Map<string, Map<string, Shelf>>();
  #etagsIssued = 0;

  async read(address: RecordAddress): Promise<StoredState | undefined> {
    const stored = this.#find(address);
    return stored && { etag: stored.etag, data: stored.data === undefined ? undefined : copyData(stored.data) };
  }

  async write(writes: readonly StateWrite[]): Promise<StateWriteResult[]> {
    return writes.map((write) => this.#apply(write));
  }

  async list({ serviceId, grainType, cursor, limit }: KeyQuery): Promise<KeyPage> {
    const shelf = this.#services.get(serviceId)?.get(grainType);
    if (shelf === undefined) return { records: [], next: undefined };
    const sorted = (shelf.sorted ??= [...shelf.records.keys()].sort());
    const after = Buffer.from(cursor ?? "", "base64url").toString();
    const start = countWhile(sorted.length, (position) => (sorted[position] as string) <= after);
    const ids = sorted.slice(start, start + limit);
    const records = ids
      .filter((id) => shelf.records.get(id)?.data !== undefined)
      .map((id) => {
        const [key = "", name = ""] = id.split("\0");
        return { key, name };
      });
    const last = start + limit < sorted.length ? ids.at(-1) : undefined;
    return { records, next: last === undefined ? undefined : Buffer.from(last).toString("base64url") };
  }

  async grainTypes(serviceId: string): Promise<string[]> {
    return [...(this.#services.get(serviceId)?.keys() ?? [])].sort();
  }

  #find({ serviceId, grainType, key, name }: RecordAddress): StoredState | undefined {
    return this.#services.get(serviceId)?.get(grainType)?.records.get(joinParts(key, name));
  }

  #apply(write: StateWrite): StateWriteResult {
    const { address, expectedEtag, change, rows } = write;
    const error =
      change.is === "put"
        ? (oversized(address, change.data) ?? overRowLimits(write, this.rows.limits, "memory"))
        : undefined;
    if (error !== undefined) return { is: "failed", error };

    const id = joinParts(address.key, address.name);
    const shelves = entryOf(this.#services, address.serviceId, () => new Map<string, Shelf>());
    const shelf: Shelf = shelves.get(address.grainType) ?? { records: new Map() };
    const storedEtag = shelf.records.get(id)?.etag;
    if (storedEtag !== expectedEtag) return { is: "conflict", storedEtag };

    if (storedEtag === undefined || change.is === "delete") shelf.sorted = undefined;
    if (change.is === "delete") {
      shelf.records.delete(id);
      if (shelf.records.size === 0) shelves.delete(address.grainType);
      return { is: "written", etag: undefined };
    }
    const etag = String(++this.#etagsIssued);
    shelf.records.set(id, { etag, data: change.is === "put" ? copyData(change.data) : undefined });
    shelves.set(address.grainType, shelf);
    if (rows !== undefined) this.rows.apply(address, rows);
    return { is: "written", etag };
  }
}
