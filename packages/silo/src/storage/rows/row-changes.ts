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

function sizeOfChanges(changes: RowChanges | undefined): number {
  let total = 0;
  for (const [key, { data }] of changes ?? []) total += key.length + sizeOfData(data);
  return total;
}

/** The rows of several writes that become one. Adding costs only what is added. */
export class JoinedChanges {
  readonly changes: Map<RowKey, PendingRow>;
  /** A row that is changed twice counts twice. */
  #bytes: number;

  constructor(first: RowChanges | undefined) {
    this.changes = new Map(first);
    this.#bytes = sizeOfChanges(first);
  }

  /** Adds nothing, and says so, if one write could not carry them all with that record. */
  add(more: RowChanges | undefined, record: RecordData, limits: RowLimits | undefined): boolean {
    const bytes = this.#bytes + sizeOfChanges(more);
    if (limits === undefined || this.changes.size + (more?.size ?? 0) > limits.maxChanges) return false;
    if (bytes + sizeOfData(record) > limits.maxWriteBytes) return false;
    for (const [key, row] of more ?? []) this.changes.set(key, row);
    this.#bytes = bytes;
    return true;
  }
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
