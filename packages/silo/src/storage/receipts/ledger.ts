import { wireBytes } from "@quern/client/transport/links";
import type { Clock } from "@quern/core/environment";
import type { RecordData } from "@quern/core/stores";
import { digestKey, mayBeStored, type RowKey, withOwnedRows } from "../rows/index.ts";
import { type Amendment, contentOfRow, type StateRecord } from "../state/index.ts";
import {
  groupByName,
  isCommitOf,
  isMark,
  packReceipt,
  type Receipt,
  type ReceiptName,
  type ReceiptSection,
  type StoredCommit,
  unpackReceipt,
} from "./receipt.ts";
import { fitInRecord, hasExpired, type KeyLimits } from "./retention.ts";

export interface LedgerNeeds {
  readonly clock: Clock;
  readonly idempotency: KeyLimits;
  /** False while a record must stay readable to a silo that knows no rows. */
  maySpill(state: StateRecord<unknown>): boolean;
}

/** A copy of a receipt's row. A write of that row updates it, so it never has to be read twice. */
interface RowCopy {
  /** Undefined until it is known, and empty if there is no row. */
  stored: readonly StoredCommit[] | undefined;
  reading: Promise<void> | undefined;
  holders: number;
}

/** A state with no more than this never touches a row. */
const FEW_COMMITS = 8;
const FEW_BYTES = 2_048;
/** Rows that stay in memory after their requests, for senders that take turns. */
const CACHED_ROWS = 32;

function rowKeyOf(name: ReceiptName): RowKey {
  return name[0] + digestKey(name);
}

export function receiptsInRow(state: StateRecord<unknown>, data: RecordData): readonly StoredCommit[] {
  return contentOfRow(state, data) as StoredCommit[];
}

/** One state's receipts: the newest in its record, and the others in a row each. */
export class Ledger {
  readonly state: StateRecord<unknown>;
  readonly #needs: LedgerNeeds;
  /** The one that was used last is last. */
  readonly #copies = new Map<ReceiptName, RowCopy>();

  constructor(needs: LedgerNeeds, state: StateRecord<unknown>) {
    this.state = state;
    this.#needs = needs;
  }

  get #section(): ReceiptSection {
    return (this.state.section ?? {}) as ReceiptSection;
  }

  /** Keeps the receipt at hand until `release`. Call `load` before `find`. */
  hold(name: ReceiptName): void {
    const copy = this.#copies.get(name) ?? { stored: undefined, reading: undefined, holders: 0 };
    copy.holders++;
    this.#copies.delete(name);
    this.#copies.set(name, copy);
  }

  isShared(name: ReceiptName): boolean {
    return (this.#copies.get(name)?.holders ?? 0) > 1;
  }

  release(name: ReceiptName): void {
    const copy = this.#copies.get(name) as RowCopy;
    if (--copy.holders > 0) return;
    if (!isMark(name) || !copy.stored?.length || wireBytes(copy.stored) > FEW_BYTES)
      return void this.#copies.delete(name);
    for (const [oldest, { holders }] of this.#copies) {
      if (this.#copies.size <= CACHED_ROWS || holders > 0) break;
      this.#copies.delete(oldest);
    }
  }

  /** Gives undefined once `find` can answer, and otherwise a promise, after which it must be asked again. */
  load(name: ReceiptName): Promise<void> | undefined {
    const copy = this.#copies.get(name) as RowCopy;
    const section = this.#section;
    if (copy.stored !== undefined || section.keys?.some(isCommitOf(name)) || !mayBeStored(section, name))
      return undefined;
    return (copy.reading ??= this.state.rows
      .get(rowKeyOf(name), (data) => void (copy.stored = data === undefined ? [] : receiptsInRow(this.state, data)))
      .finally(() => (copy.reading = undefined)));
  }

  find(name: ReceiptName): Receipt | undefined {
    const { clock, idempotency } = this.#needs;
    const { keys, keysTaken } = this.#section;
    const receipt =
      unpackReceipt(keys?.filter(isCommitOf(name)) ?? []) ?? unpackReceipt(this.#copies.get(name)?.stored ?? []);
    return receipt && !hasExpired(receipt, idempotency, clock.wallTime(), keysTaken) ? receipt : undefined;
  }

  /** The state has been read again. */
  forgetRows(): void {
    for (const [name, copy] of this.#copies) {
      copy.stored = undefined;
      if (copy.holders === 0) this.#copies.delete(name);
    }
  }

  /** Changes a receipt that is in the record, without a write of its own. */
  annotate(receipt: Receipt): void {
    const section = this.#section;
    const isOwn = isCommitOf(receipt.name);
    const at = section.keys?.findIndex(isOwn) ?? -1;
    if (section.keys === undefined || at < 0) return;
    const keys = section.keys.filter((stored) => !isOwn(stored)).toSpliced(at, 0, ...packReceipt(receipt));
    this.state.section = { ...section, keys } satisfies ReceiptSection;
  }

  /** The last becomes the newest. */
  record(amendment: Amendment<ReceiptSection>, receipts: readonly Receipt[]): void {
    const { clock, idempotency } = this.#needs;
    let keys = amendment.section.keys ?? [];
    let { keysTaken } = amendment.section;
    let isGrowing = false;
    for (const receipt of receipts) {
      const isOwn = isCommitOf(receipt.name);
      const others = keys.filter((stored) => !isOwn(stored));
      const isNewKey = !isMark(receipt.name) && !receipt.isPinned && receipt.serial === undefined;
      isGrowing = others.length === keys.length;
      if (isNewKey) keysTaken = (keysTaken ?? 0) + 1;
      keys = [...others, ...packReceipt(isNewKey ? { ...receipt, serial: keysTaken } : receipt)];
    }
    amendment.section = { ...amendment.section, keys, ...(keysTaken && { keysTaken }) };
    if (this.#needs.maySpill(this.state)) return this.spill(amendment);
    const { provider, host } = this.state;
    const { recordBytes } = provider;
    const budget = { limits: idempotency, recordBytes, now: clock.wallTime(), isGrowing, label: host.label };
    amendment.section = { ...amendment.section, keys: fitInRecord(keys, budget) };
  }

  /** Moves all but the newest to rows, as far as the write has room. */
  spill(amendment: Amendment<ReceiptSection>): void {
    const { keys = [], rows, keysTaken = 0 } = amendment.section;
    const mayStay = rows?.hasKeys || rows?.hasMarks ? 1 : FEW_COMMITS;
    if (keys.length <= mayStay && wireBytes(keys) <= FEW_BYTES) return;
    const now = this.#needs.clock.wallTime();
    const groups = [...groupByName(keys)];
    const newest = wireBytes(groups.at(-1)?.[1]) <= FEW_BYTES ? 1 : 0;
    const moved = groups.splice(0, Math.min(amendment.room, groups.length - newest));
    if (moved.length === 0) return;
    let section: ReceiptSection = { ...amendment.section, keys: groups.flatMap(([, stored]) => stored) };
    for (const [name, stored] of moved) {
      amendment.put(rowKeyOf(name), stored);
      if (mayBeStored(section, name)) continue;
      if (isMark(name)) section = withOwnedRows(section, { hasMarks: true });
      else section = { ...withOwnedRows(section, { hasKeys: true }), sweep: [now, keysTaken] };
    }
    amendment.section = section;
    amendment.whenTaken(() => {
      for (const [name, stored] of moved) {
        this.hold(name);
        (this.#copies.get(name) as RowCopy).stored = stored;
        this.release(name);
      }
    });
  }

  /** A commit that fills its write with rows of its own leaves no room for them. */
  get hasBacklog(): boolean {
    return (
      (this.#section.keys?.length ?? 0) > 4 * FEW_COMMITS &&
      this.#needs.maySpill(this.state) &&
      groupByName(this.#section.keys ?? []).size > 1
    );
  }
}
