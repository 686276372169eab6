import type { Random } from "@quern/core/environment";
import { StorageError } from "@quern/core/errors";
import type { KeyPage, KeyQuery, RecordAddress, StateStore, StateWrite, StoredState } from "@quern/core/stores";
import { joinEtag, serviceEtagOf } from "../azure/index.ts";
import { type Attempt, keyOf, SingleWriteStore, type Stamp } from "../cloud/index.ts";
import { overRowLimits } from "../rows/index.ts";
import { bytesOf, checkPayloadSize, MAX_PAYLOAD_BYTES, payloadProperties, textOf } from "./payload.ts";
import { lastUnder, partitionsUnder } from "./queries.ts";
import { partitionKeyOf } from "./row-entities.ts";
import { isRowKey } from "./row-keys.ts";
import { TableRowStore } from "./row-store.ts";
import { type Row, type RowKeys, swap, type Table } from "./table.ts";

function keysOf(address: RecordAddress): RowKeys {
  return { partitionKey: partitionKeyOf(address), rowKey: keyOf(address.name) };
}

/** The grain after which the query starts, and the service's token within that query. */
function parseCursor(cursor: string = ":"): [after: string, token: string | undefined] {
  const [, after, token] = /^([\w~-]*):(.*)$/.exec(cursor) ?? [];
  if (after !== undefined) return [after, token || undefined];
  throw new StorageError('The cursor is not the "next" of a page from this back end. Start again without one.');
}

function stampOf(row: Row): Stamp {
  const writeId = String(row.writeId);
  return { writeId, etag: joinEtag(writeId, row.etag) };
}

export class TableStateStore extends SingleWriteStore implements StateStore {
  readonly maxRecordBytes: number = MAX_PAYLOAD_BYTES;
  readonly rows: TableRowStore;
  readonly #table: Table;

  constructor(table: Table, random: Random) {
    super(table.label, random);
    this.#table = table;
    this.rows = new TableRowStore(table, async (address) => (await this.stamp(address))?.etag);
  }

  async read(address: RecordAddress): Promise<StoredState | undefined> {
    const row = await this.#table.get(keysOf(address));
    if (row === undefined) return undefined;
    const data = row.kind === "tombstone" ? undefined : row.kind === "text" ? textOf(row) : bytesOf(row);
    return { etag: stampOf(row).etag, data };
  }

  /** A page that ends among a grain's rows goes on at the next grain. A filter would have the service scan them all. */
  async list({ serviceId, grainType, cursor, limit }: KeyQuery): Promise<KeyPage> {
    const prefix = keyOf("state", serviceId, grainType);
    const [after, token] = parseCursor(cursor);
    const filter = partitionsUnder(prefix, `${prefix}.${after}`);
    const select = ["partitionKey", "rowKey", "grainKey", "name", "kind"];
    const { rows, next } = await this.#table.page({ filter, select }, limit, token);
    const live = rows.filter(({ kind }) => kind !== "tombstone");
    const records = live.map((row) => ({ key: String(row.grainKey), name: String(row.name) }));
    if (next === undefined) return { records, next };
    const last = rows.at(-1);
    const isAmongRows = last !== undefined && isRowKey(last.rowKey);
    return { records, next: isAmongRows ? `${last.partitionKey.slice(prefix.length + 1)}:` : `${after}:${next}` };
  }

  /** Reads one row of each type, and jumps over the rest. */
  async grainTypes(serviceId: string): Promise<string[]> {
    const types: string[] = [];
    let after: string | undefined;
    for (;;) {
      const filter = partitionsUnder(keyOf("state", serviceId), after);
      const [row] = await this.#table.rows({ filter, select: ["grainType"] }, 1);
      if (row === undefined) return types.sort();
      types.push(String(row.grainType));
      after = lastUnder(keyOf("state", serviceId, String(row.grainType)));
    }
  }

  protected async stamp(address: RecordAddress): Promise<Stamp | undefined> {
    const row = await this.#table.get(keysOf(address), ["writeId"]);
    return row && stampOf(row);
  }

  protected async attempt(write: StateWrite, writeId: string): Promise<Attempt> {
    const { address, expectedEtag, change, rows } = write;
    if (change.is === "put") checkPayloadSize(address, change.data);
    const refusal = overRowLimits(write, this.rows.limits, "Azure Tables");
    if (refusal !== undefined) throw refusal;
    const etag = expectedEtag === undefined ? undefined : serviceEtagOf(expectedEtag);
    if (expectedEtag !== undefined && etag === undefined) return { is: "refused", resent: false };
    if (change.is === "delete") return this.#table.delete(keysOf(address), etag as string);
    const { grainType, key: grainKey, name } = address;
    const content = change.is === "put" ? payloadProperties(change.data) : { kind: "tombstone" };
    const entity = { ...keysOf(address), grainType, grainKey, name, writeId, ...content };
    const attempt = await (rows?.length
      ? this.rows.writeWith(swap(entity, etag === undefined ? undefined : { etag }), address, rows)
      : this.#table.put(entity, etag));
    return attempt.is === "applied" ? { is: "applied", etag: joinEtag(writeId, attempt.etag) } : attempt;
  }
}
