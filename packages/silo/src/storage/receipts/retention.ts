import { wireBytes } from "@quern/client/transport/links";
import { overloaded } from "../../grains/activations/index.ts";
import {
  groupByName,
  isMark,
  packReceipt,
  type Receipt,
  type StoredCommit,
  unpackReceipt,
  withoutResults,
} from "./receipt.ts";

export interface KeyLimits {
  readonly windowMs: number;
  readonly maxKeys?: number | undefined;
}

/** Every write of the record includes them. */
const KEYS_IN_RECORD = 1_000;
const MOST_BYTES = 4 * 1024 * 1024;
const REMEMBERED_AT = 3;

/** Only callers' keys expire. A sender may come back after any time. */
export function hasExpired(receipt: Receipt, { windowMs, maxKeys }: KeyLimits, now: number, keysTaken = 0): boolean {
  if (isMark(receipt.name) || receipt.isPinned) return false;
  if (receipt.rememberedAt <= now - windowMs) return true;
  return maxKeys !== undefined && receipt.serial !== undefined && receipt.serial <= keysTaken - maxKeys;
}

export interface RecordBudget {
  readonly limits: KeyLimits;
  readonly recordBytes: number;
  readonly now: number;
  /** Whether the newest receipt has a name that the record did not have. Only that can be refused. */
  readonly isGrowing: boolean;
  readonly label: string;
}

/** Bounds the receipts of a record that cannot move them to rows. The newest is last, and stays whole. */
export function fitInRecord(keys: readonly StoredCommit[], budget: RecordBudget): readonly StoredCommit[] {
  const { limits, now, recordBytes } = budget;
  const { windowMs, maxKeys = KEYS_IN_RECORD } = limits;
  const maxBytes = Math.min(MOST_BYTES, recordBytes / 2);
  const isYoung = (stored: StoredCommit): boolean => stored[REMEMBERED_AT] > now - windowMs;
  if (keys.length <= maxKeys && keys.every(isYoung) && wireBytes(keys) <= maxBytes) return keys;

  const all = Array.from(groupByName(keys).values(), (stored) => ({
    stored,
    receipt: unpackReceipt(stored) as Receipt,
  }));
  let surplus = all.filter(({ receipt }) => !isMark(receipt.name) && !receipt.isPinned).length - maxKeys;
  const kept = all.filter(
    ({ receipt }) => isMark(receipt.name) || receipt.isPinned || (surplus-- <= 0 && !hasExpired(receipt, limits, now)),
  );
  const joined = (): StoredCommit[] => kept.flatMap(({ stored }) => stored);
  let excess = wireBytes(joined()) - maxBytes;
  const shrink = (smaller: (receipt: Receipt) => StoredCommit[] | undefined): void => {
    for (let index = 0; excess > 0 && index < kept.length - 1; index++) {
      const each = kept[index] as (typeof kept)[number];
      const stored = smaller(each.receipt);
      if (stored === undefined) continue;
      excess -= wireBytes(each.stored) - wireBytes(stored);
      each.stored = stored;
    }
  };
  // A key without its result still keeps a request from taking effect twice.
  shrink((receipt) =>
    typeof receipt.proof === "string" && receipt.proof !== "" ? packReceipt(withoutResults(receipt)) : undefined,
  );
  shrink(({ name, rememberedAt }) => (isMark(name) && rememberedAt <= now - windowMs ? [] : undefined));
  const newestBytes = wireBytes(kept.at(-1)?.stored);
  if (excess <= newestBytes || !budget.isGrowing) return joined();
  throw overloaded(
    `${budget.label} remembers ${kept.length} keys and senders in its record, and has room for no more. ` +
      "Keep it on a back end that has rows, or shorten idempotency.windowMs.",
  );
}
