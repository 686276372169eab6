import { RecordTooLargeError } from "@quern/core/errors";
import type { RecordData, RowChange, RowLimits } from "@quern/core/stores";
import { keyBytes, type RowKey } from "./row-keys.ts";

/** A row's new data, or none for a delete. The object's identity tells it from a later change to the same row. */
export interface PendingRow {
  readonly data: RecordData | undefined;
}

export type RowChanges = ReadonlyMap<RowKey, PendingRow>;

export function sizeOfData(data: RecordData | undefined): number {
  return typeof data === "string" ? Buffer.byteLength(data) : (data?.length ?? 0);
}

/** The later change to a row wins. */
export function joinChanges(earlier: RowChanges | undefined, later: RowChanges | undefined): RowChanges | undefined {
  if (!earlier?.size) return later?.size ? later : undefined;
  return later?.size ? new Map([...earlier, ...later]) : earlier;
}

export function toStoreChanges(changes: RowChanges): RowChange[] {
  return Array.from(changes, ([key, { data }]) => ({ key: keyBytes(key), data }));
}

/** Says which limit a write would pass. */
export function excessOf(record: RecordData, changes: RowChanges, limits: RowLimits): string | undefined {
  const { maxChanges, maxRowBytes, maxWriteBytes } = limits;
  if (changes.size > maxChanges) return `It changes ${changes.size} rows, and the limit is ${maxChanges}`;
  let total = sizeOfData(record);
  for (const [key, { data }] of changes) {
    const size = sizeOfData(data);
    if (size > maxRowBytes) return `One of its rows takes ${size} bytes, and the limit is ${maxRowBytes}`;
    total += key.length + size;
  }
  return total > maxWriteBytes ? `It takes ${total} bytes with its rows, and the limit is ${maxWriteBytes}` : undefined;
}

export function tooLarge(subject: string, excess: string): RecordTooLargeError {
  return new RecordTooLargeError(`${subject} was not written. ${excess}. Make the change in several smaller writes.`);
}
