import type { Wire } from "../codec/index.ts";

/** The layout of a stored record. A release that changes it adds a number, and goes on reading the older ones. */
const PLAIN_FORMAT = 1;
/** The same layout. The number keeps a release that knows no rows from using the record without them. */
const FORMAT_WITH_ROWS = 2;

/** The state version of a record that has a runtime section and no value. */
export const NO_VALUE = 0;

/** What every format stores. */
export interface Envelope {
  readonly version: number;
  /** The name of the custom format whose bytes `payload` is. Without one, `payload` is a wire tree. */
  readonly format: string | undefined;
  readonly payload: Wire;
  readonly runtime: Wire;
}

/** A runtime section says by its field `rows` that the record owns some. */
export function formatNumberOf({ runtime }: Envelope): number {
  return (runtime as { rows?: Wire } | undefined)?.rows === undefined ? PLAIN_FORMAT : FORMAT_WITH_ROWS;
}

export function checkFormatNumber(found: unknown): void {
  if (found === PLAIN_FORMAT || found === FORMAT_WITH_ROWS) return;
  if (typeof found !== "number" || found < FORMAT_WITH_ROWS) throw new Error("It has no valid format number.");
  throw new Error(`It has record format ${found}, and this release reads up to ${FORMAT_WITH_ROWS}. Upgrade Quern.`);
}

export function checkVersion(version: unknown): number {
  if (Number.isSafeInteger(version) && (version as number) >= NO_VALUE) return version as number;
  throw new Error("It has no valid state version.");
}
