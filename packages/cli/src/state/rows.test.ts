import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { Codec } from "@quern/core/codec";
import { silentLogger, systemClock, systemRandom } from "@quern/core/environment";
import { defineState, RecordCodec } from "@quern/core/state";
import type { RecordData, RowChange, RowLimits, RowStore, StateStore, StoredRow } from "@quern/core/stores";
import { memory } from "@quern/providers/memory";
import { describe, expect, it, onTestFinished } from "vitest";
import { exportState } from "./export.ts";
import { importState } from "./import.ts";
import type { Stored } from "./stored.ts";
import { UNFINISHED } from "./unfinished.ts";

const LIMITS: RowLimits = { maxKeyBytes: 256, maxRowBytes: 2000, maxChanges: 32, maxWriteBytes: 4000 };
const addressOf = (key: string) => ({ serviceId: "shop", grainType: "Cart", key, name: "items" });
const rowsOf = (count: number, text: string = "row", step: number = 1): StoredRow[] =>
  Array.from({ length: count }, (_, index) => ({
    key: Uint8Array.of((index * step) >> 8, index * step),
    data: index % 2 ? `${text} ${index}` : new TextEncoder().encode(text),
  }));

/** The memory back end with low limits, which it enforces, and hooks before each write and each page. */
async function newStore(limits: RowLimits = LIMITS) {
  const opened = await memory().open({ roles: ["state"], clock: systemClock, random: systemRandom, log: silentLogger });
  const inner = opened.state as StateStore & { rows: RowStore };
  const hooks = { beforeWrite: (): unknown => undefined, beforePage: (): unknown => undefined };
  const store: StateStore = {
    maxBatch: 8,
    maxRecordBytes: 3000,
    read: (address) => inner.read(address),
    list: (query) => inner.list(query),
    grainTypes: (serviceId) => inner.grainTypes(serviceId),
    async write(writes) {
      await hooks.beforeWrite();
      for (const { change, rows = [] } of writes) {
        const parts = [change.is === "put" ? change.data : "", ...rows.flatMap(({ key, data = "" }) => [key, data])];
        expect(parts.reduce((sum, part) => sum + Buffer.byteLength(part), 0)).toBeLessThanOrEqual(limits.maxWriteBytes);
        expect(rows.length).toBeLessThanOrEqual(limits.maxChanges);
      }
      return inner.write(writes);
    },
    rows: {
      limits,
      get: (address, keys) => inner.rows.get(address, keys),
      range: async (address, range) => (await hooks.beforePage(), inner.rows.range(address, range)),
    },
  };
  async function put(key: string, data: RecordData, rows: readonly RowChange[] = []): Promise<void> {
    const address = addressOf(key);
    const expectedEtag = (await inner.read(address))?.etag;
    const results = await inner.write([{ address, expectedEtag, change: { is: "put", data }, rows }]);
    expect(results).toMatchObject([{ is: "written" }]);
  }
  async function contents(key: string) {
    const rows: StoredRow[] = [];
    for (let more = true; more; ) {
      const from = Uint8Array.of(...(rows.at(-1)?.key ?? []), 0);
      const page = await inner.rows.range(addressOf(key), {
        from,
        to: Buffer.alloc(300, 255),
        reverse: false,
        limit: 900,
      });
      rows.push(...page.rows);
      more = page.mayHaveMore;
    }
    return { data: (await inner.read(addressOf(key)))?.data, rows };
  }
  return { serviceId: "shop", store, hooks, put, contents };
}

function newFile(): string {
  const folder = mkdtempSync(join(tmpdir(), "quern-archive-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return join(folder, "archive");
}

async function exported(source: Stored): Promise<string> {
  const file = newFile();
  await exportState(source, ["Cart"], file);
  return file;
}

async function archiveOf(data: RecordData, rows: readonly StoredRow[]): Promise<string> {
  const source = await newStore();
  await source.put("a", data, rows);
  return exported(source);
}

describe("exporting rows", () => {
  it("writes version 1 while there are none, and asks for none of a record of format 1", async () => {
    const source = await newStore();
    await source.put("a", '{"quern":1,"version":1,"value":7}');
    await source.put("b", Uint8Array.of(0x51, 1, 0));
    source.hooks.beforePage = () => expect.unreachable();
    const lines = readFileSync(await exported(source), "utf8").split("\n");
    expect([lines[0], lines[3]]).toEqual(['{"quernState":1}', '{"records":2}']);
  });

  it.each([1, 2, 3])("starts a record again if it changes before page %i", async (changedAt) => {
    const [source, target] = [await newStore(), await newStore()];
    await source.put("a", "old", rowsOf(2500, "long ".repeat(99)));
    let pages = 0;
    source.hooks.beforePage = () => ++pages === changedAt && source.put("a", "new", rowsOf(2500, "new"));
    await importState(target, await exported(source), false);
    expect(await target.contents("a")).toEqual({ data: "new", rows: rowsOf(2500, "new") });
  });

  it("leaves no file if a record keeps changing", async () => {
    const [source, file] = [await newStore(), newFile()];
    source.hooks.beforePage = () => source.put("a", "busy");
    await source.put("a", "busy", rowsOf(3));
    await expect(exportState(source, ["Cart"], file)).rejects.toThrow(/Cart\/a changed while its rows were read/);
    expect(readdirSync(dirname(file))).toEqual([]);
  });
});

describe("importing rows", () => {
  it("gives each record its own, around every limit, and finds them there the next time", async () => {
    const [source, target] = [await newStore(), await newStore()];
    const edges = [Uint8Array.of(0), new Uint8Array(256).fill(255)].map((key) => ({ key, data: "" }));
    const sets = [
      ...[0, 1, 32, 33, 64, 1000, 1001].map((count) => rowsOf(count)),
      rowsOf(1, "x".repeat(2000)),
      rowsOf(5, "é".repeat(999)),
      edges,
      ...Array.from({ length: 400 }, () => rowsOf(30)),
    ];
    const record = "r".repeat(3000);
    for (const [index, rows] of sets.entries()) await source.put(`${index}`, record, rows);
    const file = await exported(source);
    expect(await importState(target, file, false)).toEqual({ written: sets.length, unchanged: 0, differing: 0 });
    for (const [index, rows] of sets.entries())
      expect(await target.contents(`${index}`)).toEqual({ data: record, rows });
    expect(await importState(target, file, false)).toEqual({ written: 0, unchanged: sets.length, differing: 0 });
  });

  it.each([
    ["one more", rowsOf(101), rowsOf(100)],
    ["one fewer", rowsOf(100), rowsOf(101)],
    ["others", rowsOf(1500, "new", 3), rowsOf(2500, "old", 2)],
    ["none", [], rowsOf(1100)],
  ])("leaves a record alone if the archive has %s, unless told to replace it", async (_, wanted, present) => {
    const [source, target] = [await newStore(), await newStore()];
    await source.put("a", "same", wanted);
    await source.put("b", "next", rowsOf(2));
    const file = await exported(source);
    await target.put("a", "same", present);
    expect(await importState(target, file, false)).toEqual({ written: 1, unchanged: 0, differing: 1 });
    expect(await target.contents("a")).toEqual({ data: "same", rows: present });
    expect(await importState(target, file, true)).toEqual({ written: 1, unchanged: 1, differing: 0 });
    expect(await target.contents("a")).toEqual({ data: "same", rows: wanted });
    expect((await target.contents("b")).rows).toEqual(rowsOf(2));
  });

  it.each([2, 3, 4, 5])(
    "leaves nothing that looks whole if write %i fails, and goes on from there",
    async (failing) => {
      const [file, target] = [await archiveOf("new", rowsOf(100, "new", 2)), await newStore()];
      await target.put("a", "old", rowsOf(100, "old"));
      let writes = 0;
      target.hooks.beforeWrite = () => ++writes === failing && Promise.reject(new Error("Cut off."));
      await expect(importState(target, file, true)).rejects.toThrow("Cut off.");
      const { data = "" } = await target.contents("a");
      const load = () =>
        new RecordCodec(new Codec()).decode(
          data,
          defineState("items", () => 0),
          () => "It",
        );
      expect(load).toThrow("unfinished import: run quern state import again");
      await expect(exported(target)).rejects.toThrow("only partly imported");
      expect(await importState(target, file, false)).toMatchObject({ written: 1 });
      expect(await target.contents("a")).toEqual({ data: "new", rows: rowsOf(100, "new", 2) });
    },
  );

  it("marks an unfinished record as every release has", () => {
    expect(Buffer.from(UNFINISHED).toString("base64")).toMatchInlineSnapshot(
      `"UQHroS3CkwHZL3VuZmluaXNoZWQgaW1wb3J0OiBydW4gcXVlcm4gc3RhdGUgaW1wb3J0IGFnYWluxAA="`,
    );
  });

  it("stops if somebody else writes the record", async () => {
    const [file, target] = [await archiveOf("new", rowsOf(100)), await newStore()];
    let writes = 0;
    target.hooks.beforeWrite = () => ++writes === 2 && target.put("a", "theirs");
    await expect(importState(target, file, true)).rejects.toThrow("was changed while it was imported");
  });

  it.each([
    ["r", [{ key: new Uint8Array(257), data: "" }], "has a row's key of 257 bytes, and this back end takes 256"],
    ["r", rowsOf(1, "x".repeat(2001)), "has a row of 2001 bytes, and this back end takes 2000"],
    ["r".repeat(3001), rowsOf(99), "has 3001 bytes, and this back end takes 3000"],
  ])("refuses what is past a limit before any write (%#)", async (data, rows, message) => {
    const [source, target] = [await newStore({ ...LIMITS, maxKeyBytes: 512 }), await newStore()];
    await source.put("a", data, rows);
    target.hooks.beforeWrite = () => expect.unreachable();
    await expect(importState(target, await exported(source), false)).rejects.toThrow(`Cart/a ${message}`);
  });

  it("refuses a back end without rows before any write", async () => {
    const { store, hooks } = await newStore();
    hooks.beforeWrite = () => expect.unreachable();
    const target = { serviceId: "shop", store: { ...store, rows: undefined } };
    await expect(importState(target, await archiveOf("r", rowsOf(1)), false)).rejects.toThrow(
      "owns rows, which this back end cannot keep. Nothing was imported.",
    );
  });

  it.each([
    [[0, 1, 2, 4], /counts 2 rows, and has 1/],
    [[0, 1, 3, 2, 4], /line 4: that row's key does not come after/],
    [[0, 1, 2, 2, 4], /line 4: that row's key does not come after/],
    [[0, 2, 3, 1, 4], /line 2: that row has no record/],
  ])("refuses an archive with the lines %j", async (order, message) => {
    const file = await archiveOf("r", rowsOf(2));
    const lines = readFileSync(file, "utf8").split("\n");
    writeFileSync(file, order.map((index) => lines[index]).join("\n"));
    await expect(importState(await newStore(), file, false)).rejects.toThrow(message);
  });
});
