import type { StorageProvider } from "../../storage/state/index.ts";

/** How a reader shares out its record, in bytes. The shares leave room for base64, which a JSON record uses. */
export interface Room {
  /** A batch ends once it has this much. */
  readonly batch: number;
  /** The most that one write's events and dead letters may take. */
  readonly write: number;
  readonly letter: number;
  /** For the tables, on a back end that keeps them in the record. */
  readonly tables: number;
}

const BATCH_BYTES = 512 * 1024;
const LARGEST_WRITE_BYTES = 8 * 1024 * 1024;

export function roomIn({ recordBytes, rowLimits }: StorageProvider, maxMessageBytes: number): Room {
  const write = Math.floor(Math.min(LARGEST_WRITE_BYTES, 0.4 * recordBytes, maxMessageBytes / 2));
  const letter = Math.floor(Math.min(write, rowLimits === undefined ? 0.1 * recordBytes : 0.7 * rowLimits.maxRowBytes));
  const tables = rowLimits === undefined ? 0.25 * recordBytes : Number.POSITIVE_INFINITY;
  return { batch: Math.min(BATCH_BYTES, write), write, letter, tables };
}
