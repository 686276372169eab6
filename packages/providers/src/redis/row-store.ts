import { StorageError } from "@quern/core/errors";
import type {
  FoundRows,
  RecordAddress,
  RecordData,
  RowLimits,
  RowPage,
  RowRange,
  RowStore,
  StoredRow,
} from "@quern/core/stores";
import { PAGE_BYTES } from "../rows/index.ts";
import { type Argument, type Connection, ownBytes } from "./connection.ts";
import { type Keys, shardOf } from "./keys.ts";
import { REDIS_ROW_LIMITS } from "./limits.ts";
import { readScript } from "./script.ts";

// The first byte of a row's value. Part of the stored format.
const TEXT = "t";
const BYTES = "b";

const GET = readScript(`return {redis.call('HGET', KEYS[1], 'etag'), redis.call('HMGET', KEYS[2], unpack(ARGV))}`);

const RANGE = readScript(`
  local limit = tonumber(ARGV[4])
  local keys = redis.call(ARGV[1], KEYS[3], ARGV[2], ARGV[3], 'LIMIT', 0, limit + 1)
  local rows, bytes = {}, 0
  for i = 1, math.min(#keys, limit) do
    local value = redis.call('HGET', KEYS[2], keys[i])
    rows[i] = {keys[i], value}
    bytes = bytes + #keys[i] + #(value or '')
    if bytes >= ${PAGE_BYTES} then break end
  end
  return {redis.call('HGET', KEYS[1], 'etag'), rows, #keys - #rows}`);

type Value = Buffer | null;

/** The hash that holds a record. */
export function recordKey(keys: Keys, shard: number, { serviceId, grainType, name, key }: RecordAddress): string {
  return keys.of(shard, "state", serviceId, grainType, name, key);
}

/** The hash of a record's rows, and the sorted set of their keys. The 1 is the version of their layout. */
export function rowKeys(keys: Keys, shard: number, { serviceId, grainType, name, key }: RecordAddress): string[] {
  return ["rows-1", "row-order-1"].map((kind) => keys.of(shard, kind, serviceId, grainType, name, key));
}

/** Empty for a row that is to be deleted. */
export function rowValue(data: RecordData | undefined): Argument {
  if (data === undefined) return "";
  return typeof data === "string" ? TEXT + data : Buffer.concat([Buffer.from(BYTES), data]);
}

function dataOf(value: Value, { name, grainType }: RecordAddress): RecordData {
  const form = value?.toString("latin1", 0, 1);
  if (value && form === TEXT) return value.toString("utf8", 1);
  if (value && form === BYTES) return ownBytes(value.subarray(1));
  throw new StorageError(
    `A row of the record "${name}" of grain type "${grainType}" has been damaged or evicted in Redis. ` +
      "Restore the record with its rows.",
  );
}

/** Each read is one script, so its rows and its etag are of the same moment. */
export class RedisRowStore implements RowStore {
  readonly limits: RowLimits = REDIS_ROW_LIMITS;
  readonly #connection: Connection;
  readonly #keys: Keys;

  constructor(connection: Connection, keys: Keys) {
    this.#connection = connection;
    this.#keys = keys;
  }

  async get(address: RecordAddress, keys: readonly Uint8Array[]): Promise<FoundRows> {
    const [etag, values] = await this.#connection.read<[Value, Value[]]>(GET, this.#keysOf(address), keys);
    return { etag: etag?.toString(), data: values.map((value) => (value ? dataOf(value, address) : undefined)) };
  }

  async range(address: RecordAddress, { from, to, reverse, limit }: RowRange): Promise<RowPage> {
    const low = Buffer.concat([Buffer.from("["), from]);
    const high = Buffer.concat([Buffer.from("("), to]);
    const [etag, found, left] = await this.#connection.read<[Value, [Buffer, Value][], number]>(
      RANGE,
      this.#keysOf(address),
      reverse ? ["ZREVRANGEBYLEX", high, low, limit] : ["ZRANGEBYLEX", low, high, limit],
    );
    const rows = found.map(([key, value]): StoredRow => ({ key: ownBytes(key), data: dataOf(value, address) }));
    return { etag: etag?.toString(), rows, mayHaveMore: left > 0 };
  }

  #keysOf(address: RecordAddress): string[] {
    const shard = shardOf(address);
    return [recordKey(this.#keys, shard, address), ...rowKeys(this.#keys, shard, address)];
  }
}
