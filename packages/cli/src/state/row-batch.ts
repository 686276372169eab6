import type { RecordData, RowChange, RowLimits } from "@quern/core/stores";

/** About as much as an import holds, and sends at once. */
export const BATCH_BYTES: number = 4 * 1024 * 1024;

function sizeOf({ key, data = "" }: RowChange): number {
  return key.length + Buffer.byteLength(data);
}

/** Row changes that are gathered for one write. */
export class RowBatch<Change extends RowChange = RowChange> {
  readonly changes: Change[] = [];
  #bytes = 0;

  get bytes(): number {
    return this.#bytes;
  }

  add(change: Change): void {
    this.changes.push(change);
    this.#bytes += sizeOf(change);
  }

  /** Whether one write can carry `record`, these changes and `further`. */
  fits(limits: RowLimits, record: RecordData, further?: RowChange): boolean {
    const count = this.changes.length + (further ? 1 : 0);
    const bytes = this.#bytes + (further ? sizeOf(further) : 0);
    if (count > limits.maxChanges || (count > 1 && bytes > BATCH_BYTES)) return false;
    // Counting the bytes of a long text for each of thousands of rows would take minutes.
    if (bytes + 3 * record.length <= limits.maxWriteBytes) return true;
    return bytes + Buffer.byteLength(record) <= limits.maxWriteBytes;
  }
}
