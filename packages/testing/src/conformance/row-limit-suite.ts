import assert from "node:assert/strict";
import { RecordTooLargeError } from "@quern/core/errors";
import type { RecordData, RowChange, RowLimits, StoredRow } from "@quern/core/stores";
import type { CaseContext, Suite } from "./case.ts";
import { assertSame } from "./comparing.ts";
import { attemptRows, keyOf, removal, row, rowsOf, type StoreWithRows, writeRows } from "./row-writes.ts";
import { longestAddress, noise, range } from "./samples.ts";

type Context = CaseContext<StoreWithRows>;

/** So many rows with the longest keys, which together have `bytes` or as near to it as rows can. */
function rowsOfSize({ maxKeyBytes, maxRowBytes }: RowLimits, count: number, bytes: number): StoredRow[] {
  const data = noise(Math.min(maxRowBytes, Math.ceil(bytes / count)));
  return range(count).map((index) => ({
    key: keyOf(index, maxKeyBytes),
    data: data.subarray(0, Math.max(0, Math.floor((bytes + index) / count) - maxKeyBytes)),
  }));
}

/** Writes the rows at the longest address, reads them back, and deletes them, each in one write. */
async function roundTrip({ store, id }: Context, rows: readonly StoredRow[], record: RecordData = ""): Promise<void> {
  const address = longestAddress(id);
  const etag = await writeRows(store, address, (await store.read(address))?.etag, rows, record);
  const { key, data } = rows.at(-1) as StoredRow;
  assertSame(await rowsOf(store, address), rows);
  assertSame(await store.rows.get(address, [key]), { etag, data: [data] });
  await writeRows(
    store,
    address,
    etag,
    rows.map(({ key }) => ({ key, data: undefined })),
    "",
  );
  assertSame(await rowsOf(store, address), []);
}

/** Each of the changes must be refused whole, with the number of the limit. */
async function assertRefused({ store, id }: Context, limit: number, ...attempts: RowChange[][]): Promise<void> {
  const address = longestAddress(id);
  const etag = await writeRows(store, address, undefined, [row(0, "kept")]);
  for (const changes of attempts) {
    const result = await attemptRows(store, address, etag, changes, "x");
    assert.ok(result.is === "failed", `A write over a limit must fail, and the result was "${result.is}".`);
    assert.ok(
      result.error instanceof RecordTooLargeError,
      `Expected RecordTooLargeError, not: ${String(result.error)}`,
    );
    assert.ok(result.error.message.includes(`${limit}`), `The error must state ${limit}: ${result.error.message}`);
  }
  assertSame(await store.read(address), { etag, data: "record" });
  assertSame(await rowsOf(store, address), [row(0, "kept")]);
}

export const rowLimitSuite: Suite<StoreWithRows> = {
  "declares limits that the runtime can work within": async ({ store }) => {
    const { maxKeyBytes, maxRowBytes, maxChanges, maxWriteBytes } = store.rows.limits;
    assert.ok(maxKeyBytes >= 256, "maxKeyBytes must be at least 256.");
    assert.ok(maxChanges >= 32, "maxChanges must be at least 32.");
    assert.ok(maxWriteBytes >= maxRowBytes, "maxWriteBytes must be at least maxRowBytes.");
  },

  "takes the longest key at the longest address": async (context) => {
    const { maxKeyBytes } = context.store.rows.limits;
    const start = Uint8Array.of(1, ...noise(maxKeyBytes - 2));
    const rows = [start, ...[0, 1, 0xff].map((last) => Uint8Array.of(...start, last))].map((key) => ({
      key,
      data: "",
    }));
    await roundTrip(context, rows);
    // To go on after the longest key takes a bound that is longer still.
    const address = { ...longestAddress(context.id), name: "я".repeat(63) };
    await writeRows(context.store, address, undefined, rows);
    assertSame(await rowsOf(context.store, address, { limit: 1 }), rows);
  },

  "takes the largest row, of bytes and of text": async (context) => {
    const { maxRowBytes, maxWriteBytes } = context.store.rows.limits;
    const size = Math.min(maxRowBytes, maxWriteBytes - keyOf(0).length);
    for (const data of [noise(size), "x".repeat(size)]) await roundTrip(context, [row(0, data)]);
  },

  "takes the largest write, as the largest record with few rows": async (context) => {
    const { limits } = context.store.rows;
    const record = noise(Math.min(context.options.maxRecordBytes ?? 0, limits.maxWriteBytes - limits.maxKeyBytes));
    const left = limits.maxWriteBytes - record.length;
    const count = Math.min(limits.maxChanges, Math.ceil(left / (limits.maxKeyBytes + limits.maxRowBytes)));
    await roundTrip(context, rowsOfSize(limits, count, left), record);
  },

  "takes the largest write, as the most changes with the longest keys": async (context) => {
    const { limits } = context.store.rows;
    const count = Math.min(limits.maxChanges, Math.floor(limits.maxWriteBytes / limits.maxKeyBytes));
    await roundTrip(context, rowsOfSize(limits, count, limits.maxWriteBytes));
    if (count < limits.maxChanges)
      await roundTrip(
        context,
        range(limits.maxChanges).map((index) => row(index, "")),
      );
  },

  "refuses a key that is one byte too long": (context) => {
    const { maxKeyBytes } = context.store.rows.limits;
    const key = keyOf(1, maxKeyBytes + 1);
    return assertRefused(context, maxKeyBytes, [removal(0), { key, data: "" }], [removal(0), { key, data: undefined }]);
  },

  "refuses a row that is one byte too large, with text counted as UTF-8": (context) => {
    const { maxRowBytes } = context.store.rows.limits;
    const values = [new Uint8Array(maxRowBytes + 1), `${"x".repeat(maxRowBytes - 1)}я`];
    return assertRefused(context, maxRowBytes, ...values.map((data) => [removal(0), row(1, data)]));
  },

  "refuses one change too many, with puts and deletes counted together": (context) => {
    const { maxChanges } = context.store.rows.limits;
    const changes = range(maxChanges + 1).map((index) => (index % 2 === 0 ? removal(index) : row(index, "")));
    return assertRefused(context, maxChanges, changes);
  },

  "refuses a write that is one byte too large, with the record counted in": async (context) => {
    const { limits } = context.store.rows;
    const count = Math.ceil(limits.maxWriteBytes / (limits.maxKeyBytes + limits.maxRowBytes));
    // Otherwise the other limits are met first.
    if (count > limits.maxChanges) return;
    await assertRefused(context, limits.maxWriteBytes, rowsOfSize(limits, count, limits.maxWriteBytes));
  },
};
