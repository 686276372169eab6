import { clearedTables, type RowSection, withOwnedRows } from "../rows/index.ts";
import { Amendment, type StateRecord } from "../state/index.ts";

const PAGE_ROWS = 1_000;
const PAGE_BYTES = 4 * 1024 * 1024;

/** Deletes the next page of the rows that a clear has left behind. */
export async function sweepTables(state: StateRecord<unknown>): Promise<void> {
  const range = clearedTables(new Amendment(state).section);
  const page = await state.rows.range({ ...range, limit: PAGE_ROWS, enoughBytes: PAGE_BYTES }, (found) => found);
  const amendment = new Amendment<RowSection>(state);
  const deleted = page.rows.slice(0, amendment.room);
  for (const { key } of deleted) amendment.delete(key);
  const isDone = page.isLast && deleted.length === page.rows.length && range.to === clearedTables(amendment.section).to;
  // The last write changes no row, so that it can remove a record that has nothing left.
  if (isDone && deleted.length === 0) {
    const { rows: { epoch: _, isClearing: __, ...owned } = {}, ...rest } = amendment.section;
    const ownsNothing = state.rows.staged.size === 0 && !Object.values(owned).some(Boolean);
    amendment.section = ownsNothing ? rest : withOwnedRows(amendment.section, { isClearing: false });
  }
  await amendment.write();
}
