import { RecordTooLargeError } from "@quern/core/errors";
import type { RowLimits, StateWrite } from "@quern/core/stores";

/** A page of rows ends with the row that takes it to this size. */
export const PAGE_BYTES: number = 4 * 1024 * 1024;

const MAX_KEY_BYTES = 512;

/** The limits of a back end that has none of its own but the size of a record. */
export function rowLimitsFor(maxRecordBytes: number): RowLimits {
  return {
    maxKeyBytes: MAX_KEY_BYTES,
    maxRowBytes: maxRecordBytes,
    maxChanges: 10_000,
    // The largest row must fit beside its key and the largest record.
    maxWriteBytes: 2 * maxRecordBytes + MAX_KEY_BYTES,
  };
}

/** The error for a write whose rows are over one of the limits, if they are. */
export function overRowLimits(
  { address, change, rows }: StateWrite,
  limits: RowLimits,
  product: string,
): RecordTooLargeError | undefined {
  if (rows === undefined || rows.length === 0) return undefined;
  const refusal = (found: string, limit: keyof RowLimits, remedy: string): RecordTooLargeError =>
    new RecordTooLargeError(
      `A write to the record "${address.name}" of grain type "${address.grainType}" has ${found}, and this ${product} ` +
        `back end takes at most ${limits[limit]} (${limit}). Nothing was written. ${remedy}`,
    );
  const inSteps = "Make the change in several writes.";
  if (rows.length > limits.maxChanges) return refusal(`${rows.length} changed rows`, "maxChanges", inSteps);

  let total = change.is === "put" ? Buffer.byteLength(change.data) : 0;
  for (const { key, data } of rows) {
    const bytes = data === undefined ? 0 : Buffer.byteLength(data);
    if (key.length > limits.maxKeyBytes) {
      return refusal(`a row key of ${key.length} bytes`, "maxKeyBytes", "Use a shorter key.");
    }
    if (bytes > limits.maxRowBytes) {
      return refusal(`a row of ${bytes} bytes`, "maxRowBytes", "Split the data over several rows.");
    }
    total += key.length + bytes;
  }
  return total > limits.maxWriteBytes ? refusal(`${total} bytes in all`, "maxWriteBytes", inSteps) : undefined;
}
