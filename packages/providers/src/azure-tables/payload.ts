import { StorageError } from "@quern/core/errors";
import type { RecordAddress, RecordData } from "@quern/core/stores";
import { checkRecordSize } from "../cloud/index.ts";

// A property holds 64 KiB, and text is kept as UTF-16.
const CHUNK_BYTES = 64 * 1024;
const CHUNK_UNITS = CHUNK_BYTES / 2;

// An entity holds 1 MiB. Azurite applies that to the request, in which bytes are base64, and a record that fits in
// production should fit in development.
export const MAX_PAYLOAD_BYTES: number = 750 * 1024;

const RECORD_LIMIT = {
  service: "Azure Tables",
  bytes: MAX_PAYLOAD_BYTES,
  remedy: "Text counts two bytes a character there. Split the data over several grains, or keep it in azureBlobs().",
};

export function checkPayloadSize(address: RecordAddress, data: RecordData): void {
  checkRecordSize(address, typeof data === "string" ? data.length * 2 : data.byteLength, RECORD_LIMIT);
}

function chunksOf(data: RecordData): RecordData[] {
  const chunks: RecordData[] = [];
  for (let start = 0; start < data.length; ) {
    // Half of a surrogate pair is not text.
    const chunk =
      typeof data === "string"
        ? data.slice(start, start + CHUNK_UNITS).replace(/(?<=.)[\ud800-\udbff]$/s, "")
        : Buffer.from(data.subarray(start, start + CHUNK_BYTES));
    chunks.push(chunk);
    start += chunk.length;
  }
  return chunks;
}

/** Spreads data over the properties data0, data1 and so on. */
export function payloadProperties(data: RecordData): Record<string, unknown> {
  const chunks = chunksOf(data);
  return {
    kind: typeof data === "string" ? "text" : "bytes",
    chunks: chunks.length,
    ...Object.fromEntries(chunks.map((chunk, index) => [`data${index}`, chunk])),
  };
}

type StoredRow = Readonly<Record<string, unknown>>;

function storedChunks<Chunk>(row: StoredRow, kind: string, isChunk: (value: unknown) => value is Chunk): Chunk[] {
  const chunks = Array.from({ length: Math.min(Number(row.chunks), 255) }, (_, index) => row[`data${index}`]);
  if (row.kind === kind && chunks.length === row.chunks && chunks.every(isChunk)) return chunks;
  throw new StorageError(
    `The entity "${String(row.rowKey)}" of partition "${String(row.partitionKey)}" in Azure Tables lacks part of ` +
      "its data. It was changed from outside Quern: restore it or delete it.",
  );
}

export function textOf(row: StoredRow): string {
  return storedChunks(row, "text", (value) => typeof value === "string").join("");
}

export function bytesOf(row: StoredRow): Uint8Array {
  return new Uint8Array(Buffer.concat(storedChunks(row, "bytes", (value) => value instanceof Uint8Array)));
}
