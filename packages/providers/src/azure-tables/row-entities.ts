import type { RecordAddress, RecordData, RowLimits, StoredRow } from "@quern/core/stores";
import { asAscii } from "../azure/index.ts";
import { keyOf } from "../cloud/index.ts";
import { bytesOf, MAX_PAYLOAD_BYTES, payloadProperties, textOf } from "./payload.ts";
import { fallingKey, LONGEST_ROW_KEY_BYTES, risingKey } from "./row-keys.ts";
import { type Entity, TRANSACTION_LIMIT } from "./table.ts";

/** Up to this size a row's data is in both of its entities, so that one query gives a page in either direction. */
export const SMALL_ROW_BYTES = 2048;

export const ROW_LIMITS: RowLimits = {
  maxKeyBytes: LONGEST_ROW_KEY_BYTES,
  maxRowBytes: MAX_PAYLOAD_BYTES,
  // The record takes one operation, and a row two.
  maxChanges: Math.floor((TRANSACTION_LIMIT - 1) / 2),
  // A transaction's request must stay under 4 MiB. At worst, JSON makes a text record six times as long (2,250 KiB),
  // large rows twice and small ones four times (1,500 KiB together), and the operations' keys and headers take 250 KiB.
  maxWriteBytes: 1024 * 1024,
};

/** A partition for each grain, so that Azure can spread the grains of one type over many servers. */
export function partitionKeyOf({ serviceId, grainType, key }: RecordAddress): string {
  return keyOf("state", serviceId, grainType, key);
}

/** Text is stored as UTF-16 and sent as JSON. Where either would pass a limit, it is kept as UTF-8 bytes. */
function storedForm(data: RecordData, size: number): [form: string, stored: RecordData] {
  if (typeof data !== "string") return ["bytes", data];
  const fits = 2 * size <= MAX_PAYLOAD_BYTES && asAscii(JSON.stringify(data)).length - 2 <= 2 * size;
  return fits ? ["text", data] : ["utf8", Buffer.from(data)];
}

/** The entity that holds a row, and the one that finds it in a reverse range. */
export function entitiesOf(address: RecordAddress, { key, data }: StoredRow): Entity[] {
  const size = Buffer.byteLength(data);
  const [form, stored] = storedForm(data, size);
  const isSmall = size <= SMALL_ROW_BYTES;
  // A release without rows takes every entity of the partition for a record: it reads its type, and lists no tombstone.
  const shared = {
    partitionKey: partitionKeyOf(address),
    grainType: address.grainType,
    kind: "tombstone",
    form,
    size,
    ...(isSmall && size > 0 && { data: stored }),
  };
  return [
    { ...(!isSmall && payloadProperties(stored)), ...shared, rowKey: risingKey(address.name, key) },
    { ...shared, rowKey: fallingKey(address.name, key) },
  ];
}

/** Takes either entity of a small row, and only the first of a large one. */
export function dataOf(entity: Entity): RecordData {
  const { form, size, data } = entity;
  const chunks = Number(size) > SMALL_ROW_BYTES ? entity : { ...entity, chunks: size === 0 ? 0 : 1, data0: data };
  if (form === "text") return textOf({ ...chunks, kind: form });
  const bytes = bytesOf({ ...chunks, kind: form === "utf8" ? "bytes" : form });
  return form === "utf8" ? Buffer.from(bytes).toString() : bytes;
}
