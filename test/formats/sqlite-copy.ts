import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { sqlite } from "quern/providers/sqlite";
import { onTestFinished } from "vitest";
import { openState } from "../providers/sql-rows.fixture.ts";

/** The path of a copy that the test may change. */
export function copyOf(fixture: string): string {
  const folder = mkdtempSync(join(tmpdir(), "quern-fixture-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const bytes = readFileSync(new URL(`fixtures/${fixture}`, import.meta.url));
  writeFileSync(join(folder, "copy.db"), fixture.endsWith(".gz") ? gunzipSync(bytes) : bytes);
  return join(folder, "copy.db");
}

/** Looks at a file beside its silo. Rows are counted by their key's first byte, up to a page of each kind. */
export async function inspectorOf(path: string) {
  const { state } = await openState(sqlite({ path }));
  return async (grainType: string, key: string, name: string) => {
    const address = { serviceId: "default", grainType, key, name };
    const record = (await state.read(address))?.data as Uint8Array | undefined;
    const count = async (owner: string) => {
      const [from, to] = [Buffer.from(owner), Buffer.of(owner.charCodeAt(0) + 1)];
      return (await state.rows?.range(address, { from, to, reverse: false, limit: 1000 }))?.rows.length;
    };
    return {
      format: record?.[1],
      bytes: record?.length,
      keys: await count("k"),
      marks: await count("s"),
      messages: await count("o"),
      tableRows: await count("t"),
    };
  };
}
