import { createHash } from "node:crypto";
import type { Random } from "@quern/core/environment";
import { StorageError } from "@quern/core/errors";
import type { KeyPage, KeyQuery, RecordAddress, StateStore, StateWrite, StoredState } from "@quern/core/stores";
import { type Attempt, checkRecordSize, keyOf, SingleWriteStore, type Stamp } from "../cloud/index.ts";
import { type Item, itemKey, type Table } from "./table.ts";

// An item holds 400 KB, with its keys and the names of its attributes.
const RECORD_LIMIT = { service: "DynamoDB", bytes: 396 * 1024, remedy: "Split the data over several grains." };
// A partition takes 1,000 write units a second, so a grain type is spread over several. A partition for each grain
// would spread it further, but could be listed only by scanning the table. Part of the stored format.
const SHARDS = 16;
const PAGE_LIMIT = 1000;
const MOST_REMEMBERED_TYPES = 10_000;

function shardKey(serviceId: string, grainType: string, shard: number): string {
  return keyOf("state", serviceId, grainType, String(shard));
}

function keysOf({ serviceId, grainType, key, name }: RecordAddress): Item {
  const shard = createHash("sha256").update(key).digest().readUInt8(0) % SHARDS;
  return itemKey(shardKey(serviceId, grainType, shard), keyOf(key, name));
}

function contentOf(change: StateWrite["change"]): Item {
  if (change.is !== "put") return { kind: { S: "tombstone" } };
  const { data } = change;
  if (typeof data === "string") return { kind: { S: "text" }, data: { S: data } };
  return { kind: { S: "bytes" }, data: { B: new Uint8Array(data) } };
}

function parseCursor(cursor: string): { shard: number; after: string | undefined } {
  const [, shard, after] = /^(\d+):([\w.~-]*)$/.exec(cursor) ?? [];
  if (Number(shard) < SHARDS) return { shard: Number(shard), after: after || undefined };
  throw new StorageError("The cursor is not one that DynamoDB gave. Pass the `next` of the page before.");
}

/** An item for each record, whose etag is the id of its last write, and one that names each grain type. */
export class DynamoStateStore extends SingleWriteStore implements StateStore {
  readonly maxRecordBytes: number = RECORD_LIMIT.bytes;
  readonly #table: Table;
  readonly #namedTypes = new Set<string>();

  constructor(table: Table, random: Random) {
    super(table.label, random);
    this.#table = table;
  }

  async read(address: RecordAddress): Promise<StoredState | undefined> {
    const item = await this.#table.get(keysOf(address));
    if (item === undefined) return undefined;
    const etag = item.etag?.S;
    const data = item.data?.S ?? (item.data?.B && new Uint8Array(item.data.B));
    if (etag !== undefined && (data !== undefined || item.kind?.S === "tombstone")) return { etag, data };
    throw new StorageError(
      `The item "${item.sk?.S}" of partition "${item.pk?.S}" in ${this.#table.label} lacks its etag or data. It was ` +
        "changed from outside Quern: restore it or delete it.",
    );
  }

  async list({ serviceId, grainType, cursor = "0:", limit }: KeyQuery): Promise<KeyPage> {
    let { shard, after } = parseCursor(cursor);
    const items: Item[] = [];
    const wanted = Math.min(limit, PAGE_LIMIT);
    while (shard < SHARDS && items.length < wanted) {
      const page = await this.#table.page(shardKey(serviceId, grainType, shard), wanted - items.length, after);
      items.push(...page.items);
      after = page.next;
      if (after !== undefined) break;
      shard += 1;
    }
    const live = items.filter(({ kind }) => kind?.S !== "tombstone");
    return {
      records: live.map(({ grainKey, recordName }) => ({ key: grainKey?.S ?? "", name: recordName?.S ?? "" })),
      next: shard < SHARDS ? `${shard}:${after ?? ""}` : undefined,
    };
  }

  async grainTypes(serviceId: string): Promise<string[]> {
    const types: string[] = [];
    let after: string | undefined;
    do {
      const { items, next } = await this.#table.page(keyOf("types", serviceId), PAGE_LIMIT, after);
      for (const item of items) {
        const type = item.grainType?.S ?? "";
        if (await this.#hasRecords(serviceId, type)) types.push(type);
      }
      after = next;
    } while (after !== undefined);
    return types.sort();
  }

  protected async stamp(address: RecordAddress): Promise<Stamp | undefined> {
    const etag = (await this.#table.get(keysOf(address), "etag"))?.etag?.S;
    return etag === undefined ? undefined : { etag, writeId: etag };
  }

  protected async attempt({ address, expectedEtag, change }: StateWrite, writeId: string): Promise<Attempt> {
    if (change.is === "delete") return this.#table.delete(keysOf(address), expectedEtag);
    if (change.is === "put") checkRecordSize(address, Buffer.byteLength(change.data), RECORD_LIMIT);
    const names = { grainKey: { S: address.key }, recordName: { S: address.name } };
    const item = { ...keysOf(address), ...names, etag: { S: writeId }, ...contentOf(change) };
    if (expectedEtag === undefined) await this.#nameType(address);
    return this.#table.put(item, expectedEtag);
  }

  /** Before its first record, so that no crash leaves a type with records and no name. */
  async #nameType({ serviceId, grainType }: RecordAddress): Promise<void> {
    const id = keyOf(serviceId, grainType);
    if (this.#namedTypes.has(id)) return;
    const key = itemKey(keyOf("types", serviceId), keyOf(grainType));
    await this.#table.put({ ...key, grainType: { S: grainType } }, undefined);
    if (this.#namedTypes.size >= MOST_REMEMBERED_TYPES) this.#namedTypes.clear();
    this.#namedTypes.add(id);
  }

  async #hasRecords(serviceId: string, grainType: string): Promise<boolean> {
    for (let shard = 0; shard < SHARDS; shard++) {
      if ((await this.#table.page(shardKey(serviceId, grainType, shard), 1)).items.length > 0) return true;
    }
    return false;
  }
}
