import type { Wire } from "@quern/core/codec";
import { InconsistentStateError, ProviderConfigError } from "@quern/core/errors";
import type { FoundRows, RecordData, RowPage, RowRange, StateWrite } from "@quern/core/stores";
import {
  excessOf,
  heldRowsOf,
  keyBytes,
  mayBeStored,
  RecordRows,
  type RowChanges,
  type RowKey,
  type RowOwner,
  rowSectionOf,
  tooLarge,
} from "../rows/index.ts";
import { RecordQueue } from "./record-queue.ts";
import { recordLabel } from "./storage-provider.ts";

/** A record with the runtime's section, and the rows that the section names. */
export abstract class SectionedRecord extends RecordQueue implements RowOwner {
  /** As of the last write that was queued. It is never changed in place. */
  section: Wire = undefined;
  /** Undefined until they are first used. */
  protected usedRows: RecordRows | undefined = undefined;

  get rows(): RecordRows {
    return (this.usedRows ??= new RecordRows(this));
  }

  get rowRoom(): number {
    return this.provider.rowLimits?.maxChanges ?? 0;
  }

  get heldRows(): RowChanges | undefined {
    return heldRowsOf(rowSectionOf(this.section));
  }

  getRows(key: RowKey): Promise<FoundRows> | undefined {
    if (!mayBeStored(rowSectionOf(this.section), key)) return undefined;
    return this.provider.readRows(this.address, (rows, address) => rows.get(address, [keyBytes(key)]));
  }

  rangeOfRows(from: RowKey, range: RowRange): Promise<RowPage> | undefined {
    if (!mayBeStored(rowSectionOf(this.section), from)) return undefined;
    return this.provider.readRows(this.address, (rows, address) => rows.range(address, range));
  }

  onOvertaken(storedEtag: string | undefined): Error {
    this.host.setInDoubt(this, true);
    return new InconsistentStateError(
      `${recordLabel(this.address)} has changed in the storage provider "${this.provider.name}" since it was read, ` +
        "so its rows no longer match it. Read it again, or repeat the call.",
      { storedEtag, currentEtag: this.storedEtag },
    );
  }

  /** Throws if the back end cannot take that in one write. */
  protected put(data: RecordData, rows: RowChanges | undefined): StateWrite["change"] {
    const { rowLimits } = this.provider;
    const excess = rows && rowLimits && excessOf(data, rows, rowLimits);
    if (excess !== undefined) throw tooLarge(recordLabel(this.address), excess);
    return { is: "put", data };
  }

  /** Without its rows, a record would repeat effects and lose messages. */
  protected checkHasRows(section: Wire): void {
    if (section === undefined || rowSectionOf(section).rows === undefined || this.provider.rowLimits) return;
    throw new ProviderConfigError(
      `${recordLabel(this.address)} owns rows, and the storage provider "${this.provider.name}" has none. ` +
        "Use the back end that wrote it, with all its tables.",
    );
  }
}
