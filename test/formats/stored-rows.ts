import type { RowStore, StateStore, StoredRow } from "@quern/core/stores";
import { expect } from "vitest";
import { ADDRESS, BYTES, TEXT } from "./cloud-contents.ts";

// What the fixtures of rows in Redis, Azure Tables and an archive hold. The values here are as fixed as those files.
export const OWNER = { ...ADDRESS, serviceId: "default" };
export const ROWS: readonly StoredRow[] = [
  { key: Uint8Array.of(0), data: BYTES },
  { key: Uint8Array.of(0, 0), data: TEXT },
  { key: Uint8Array.of(1, 47, 128), data: "" },
  { key: Uint8Array.of(2), data: new Uint8Array() },
  { key: Uint8Array.of(3), data: "ключ" },
  { key: Uint8Array.of(255, 255, 255, 255), data: "x".repeat(2049) },
];

/** Reads the rows in every way, and changes them. */
export async function expectStoredRows(state: StateStore): Promise<void> {
  const rows = state.rows as RowStore;
  const all = { from: Uint8Array.of(0), to: new Uint8Array(5).fill(255), limit: 9 };
  const range = async (reverse: boolean) => (await rows.range(OWNER, { ...all, reverse })).rows;
  const { etag, data } = (await state.read(OWNER)) ?? {};
  expect(data).toEqual(BYTES);
  expect([await range(false), await range(true)]).toEqual([ROWS, ROWS.toReversed()]);
  const keys = ROWS.map(({ key }) => key);
  expect(await rows.get(OWNER, keys)).toEqual({ etag, data: ROWS.map((row) => row.data) });
  expect((await state.list({ ...OWNER, limit: 99 })).records).toEqual([{ key: OWNER.key, name: OWNER.name }]);

  const deletions = keys.slice(1).map((key) => ({ key, data: undefined }));
  await state.write([{ address: OWNER, expectedEtag: etag, change: { is: "put", data: BYTES }, rows: deletions }]);
  expect([await range(false), await range(true)]).toEqual([[ROWS[0]], [ROWS[0]]]);
}
