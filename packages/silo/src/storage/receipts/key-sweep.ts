import { keyAfter, keyBytes, keyOfBytes, ROW_OWNERS, rangeOf } from "../rows/index.ts";
import { Amendment, type StateRecord } from "../state/index.ts";
import { type LedgerNeeds, receiptsInRow } from "./ledger.ts";
import { type Receipt, type ReceiptSection, unpackReceipt } from "./receipt.ts";
import { hasExpired } from "./retention.ts";

const PAGE_ROWS = 256;
const PAGE_BYTES = 1024 * 1024;

/** Once a window, or once every `maxKeys` keys. So each key is read about twice in its life, and needs no index. */
export function isSweepDue({ clock, idempotency }: LedgerNeeds, state: StateRecord<unknown>): boolean {
  const { sweep, keysTaken = 0 } = (state.section ?? {}) as ReceiptSection;
  if (sweep === undefined) return false;
  const [at, keysThen, from] = sweep;
  const { windowMs, maxKeys = Number.POSITIVE_INFINITY } = idempotency;
  return (
    from !== undefined || clock.wallTime() >= at + windowMs || keysTaken - keysThen >= Math.max(maxKeys, PAGE_ROWS)
  );
}

/** Deletes the expired keys of the next page. */
export function sweepKeys({ clock, idempotency }: LedgerNeeds, state: StateRecord<unknown>): Promise<unknown> {
  const all = rangeOf(ROW_OWNERS.callerKey);
  const resumeAt = (state.section as ReceiptSection).sweep?.[2];
  const query = {
    from: resumeAt ? keyOfBytes(resumeAt) : all.from,
    to: all.to,
    limit: PAGE_ROWS,
    enoughBytes: PAGE_BYTES,
  };
  return state.rows.range(query, ({ rows, isLast }) => {
    const amendment = new Amendment<ReceiptSection>(state);
    const { keysTaken = 0, sweep } = amendment.section;
    const now = clock.wallTime();
    let { from } = query;
    let isDone = isLast;
    for (const { key, data } of rows) {
      if (hasExpired(unpackReceipt(receiptsInRow(state, data)) as Receipt, idempotency, now, keysTaken)) {
        if (amendment.room === 0) {
          isDone = false;
          break;
        }
        amendment.delete(key);
      }
      from = keyAfter(key);
    }
    const began = resumeAt && sweep ? ([sweep[0], sweep[1]] as const) : ([now, keysTaken] as const);
    amendment.section = { ...amendment.section, sweep: isDone ? began : [...began, keyBytes(from)] };
    return amendment.write();
  });
}
