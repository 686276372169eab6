import { copyFileSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { sqlite } from "@quern/providers/sqlite";
import { expect, it, onTestFinished } from "vitest";
import { at, openState, rowKey, writeOf, written } from "../providers/sql-rows.fixture.ts";

function copyOf(fixture: string): string {
  const folder = mkdtempSync(join(tmpdir(), "quern-rows-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  copyFileSync(new URL(`fixtures/${fixture}`, import.meta.url), join(folder, fixture));
  return join(folder, fixture);
}

it("opens a SQLite file with rows of version 1", async () => {
  const { state } = await openState(sqlite({ path: copyOf("sqlite-state-rows-1.db") }));
  const range = { from: Uint8Array.of(0), to: Uint8Array.of(0xff), reverse: false, limit: 10 };
  expect(await state.rows?.range(at("a"), range)).toEqual({
    etag: (await state.read(at("a")))?.etag,
    rows: [
      { key: Uint8Array.of(0), data: "" },
      { key: Uint8Array.of(0, 0xff), data: new Uint8Array() },
      { key: Uint8Array.of(0x61), data: "鍵" },
      { key: Uint8Array.of(0x80), data: Uint8Array.of(0, 0xff) },
    ],
    mayHaveMore: false,
  });
});

it("opens a released SQLite file without rows under setUp: false, and otherwise adds them", async () => {
  const path = copyOf("sqlite-1.db");
  const checked = await openState(sqlite({ path, setUp: false }));
  expect([checked.state.rows, checked.warnings]).toEqual([undefined, [expect.stringContaining("`quern sql`")]]);
  const [etag] = await written(checked.state, writeOf("a", undefined));

  const { state, warnings } = await openState(sqlite({ path }));
  await written(state, writeOf("a", etag, [{ key: rowKey(1), data: "row" }]));
  expect([(await state.rows?.get(at("a"), [rowKey(1)]))?.data, warnings]).toEqual([["row"], []]);
});
