import assert from "node:assert/strict";
import type {
  RecordAddress,
  RecordData,
  RowChange,
  RowRange,
  RowStore,
  StateStore,
  StateWriteResult,
  StoredRow,
} from "@quern/core/stores";
import type { Suite } from "./case.ts";
import { etagOf, put, writeAll } from "./state-writes.ts";

export type StoreWithRows = StateStore & { readonly rows: RowStore };

/** Rows are optional, so a store without them passes. */
export function ifItHasRows(suite: Suite<StoreWithRows>): Suite<StateStore> {
  return Object.fromEntries(
    Object.entries(suite as Suite<StateStore>).map(([name, check]): [string, typeof check] => [
      `rows, if it has them: ${name}`,
      async (context) => context.store.rows && check(context),
    ]),
  );
}

/** Keys that sort as their numbers do. */
export function keyOf(number: number, length: number = 4): Uint8Array {
  const key = Buffer.alloc(length, 0xfe);
  key.writeUInt32BE(number, length - 4);
  return key;
}

export function row(number: number, data: RecordData): StoredRow {
  return { key: keyOf(number), data };
}

export function removal(number: number): RowChange {
  return { key: keyOf(number), data: undefined };
}

export function sortedRows(rows: readonly StoredRow[]): StoredRow[] {
  return rows.toSorted((left, right) => Buffer.compare(left.key, right.key));
}

/** Holds every key that the cases write. */
export const WHOLE_RANGE: RowRange = {
  from: Uint8Array.of(0),
  to: Uint8Array.of(0xff, 0xff, 0xff, 0xff),
  reverse: false,
  limit: 1000,
};

export async function attemptRows(
  store: StateStore,
  address: RecordAddress,
  expectedEtag: string | undefined,
  rows: readonly RowChange[],
  data: RecordData = "record",
): Promise<StateWriteResult> {
  return (await writeAll(store, [{ address, expectedEtag, change: put(data), rows }]))[0] as StateWriteResult;
}

/** Makes one write that must succeed, and gives its etag. */
export async function writeRows(...write: Parameters<typeof attemptRows>): Promise<string | undefined> {
  return etagOf(await attemptRows(...write));
}

/** Creates a record with these rows, in as many writes as the limits ask for. */
export async function fill(
  store: StoreWithRows,
  address: RecordAddress,
  rows: readonly RowChange[],
  perWrite: number = store.rows.limits.maxChanges,
): Promise<string | undefined> {
  let etag: string | undefined;
  for (let start = 0; start < rows.length; start += perWrite) {
    etag = await writeRows(store, address, etag, rows.slice(start, start + perWrite));
  }
  return etag;
}

/** Reads a range to its end, page by page. */
export async function pagesOf(
  store: StoreWithRows,
  address: RecordAddress,
  part: Partial<RowRange> = {},
): Promise<(readonly StoredRow[])[]> {
  const pages: (readonly StoredRow[])[] = [];
  let range = { ...WHOLE_RANGE, ...part };
  for (;;) {
    const { rows, mayHaveMore } = await store.rows.range(address, range);
    const { from, to, limit } = range;
    assert.ok(rows.length <= limit, `A page has ${rows.length} rows, and its limit was ${limit}.`);
    const outside = rows.some(({ key }) => Buffer.compare(key, from) < 0 || Buffer.compare(key, to) >= 0);
    assert.ok(!outside, "A page has a row from outside its range.");
    pages.push(rows);
    const last = rows.at(-1);
    if (last === undefined || !mayHaveMore) return pages;
    range = range.reverse ? { ...range, to: last.key } : { ...range, from: Uint8Array.of(...last.key, 0) };
  }
}

export async function rowsOf(...query: Parameters<typeof pagesOf>): Promise<StoredRow[]> {
  return (await pagesOf(...query)).flat();
}
