import { RecordTooLargeError } from "@quern/core/errors";
import type { RecordAddress, RecordData } from "@quern/core/stores";

/** The largest state record or journal snapshot that the memory back end takes. */
export const MEMORY_MAX_RECORD_BYTES: number = 64 * 1024 * 1024;

/** Not `slice`, which on a Buffer shares the memory. */
export function copyBytes(bytes: Uint8Array): Uint8Array {
  return new Uint8Array(bytes);
}

export function copyData(data: RecordData): RecordData {
  return typeof data === "string" ? data : copyBytes(data);
}

/** The error for data that is over the limit, if it is. */
export function oversized(address: RecordAddress, data: RecordData): RecordTooLargeError | undefined {
  const bytes = Buffer.byteLength(data);
  if (bytes <= MEMORY_MAX_RECORD_BYTES) return undefined;
  return new RecordTooLargeError(
    `The record "${address.name}" of grain type "${address.grainType}" is ${bytes} bytes, and the memory back end ` +
      `takes at most ${MEMORY_MAX_RECORD_BYTES}. Split the data over several grains.`,
  );
}
