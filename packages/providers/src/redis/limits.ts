import { RecordTooLargeError } from "@quern/core/errors";
import type { RecordAddress, RowLimits } from "@quern/core/stores";
import { rowLimitsFor } from "../rows/index.ts";

/** The largest state record or journal snapshot. Redis takes more, but serves nobody else while it copies a value. */
export const REDIS_MAX_RECORD_BYTES: number = 16 * 1024 * 1024;

export const REDIS_ROW_LIMITS: RowLimits = rowLimitsFor(REDIS_MAX_RECORD_BYTES);

/** The error for data that is over the limit, if it is. */
export function oversized({ grainType, name }: RecordAddress, bytes: number): RecordTooLargeError | undefined {
  if (bytes <= REDIS_MAX_RECORD_BYTES) return undefined;
  return new RecordTooLargeError(
    `The record "${name}" of grain type "${grainType}" is ${bytes} bytes, and the Redis back end takes at most ` +
      `${REDIS_MAX_RECORD_BYTES}. Split the data over several grains, or keep it in a blob store.`,
  );
}
