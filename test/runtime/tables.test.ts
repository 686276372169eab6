import { defineState, defineTable, type TableDefinition } from "quern";
import { describe, expect, it } from "vitest";
import { meteredStore } from "./metered-store.ts";
import { cluster, failure, grain } from "./rig.ts";

const Shelf = defineState("shelf", () => ({ count: 0 }));
const Numbers = defineTable<number, unknown>("numbers", { key: "integer" });
const Words = defineTable<string, unknown>("words", { key: "string" });
const Pairs = defineTable<[string, number], unknown>("pairs", { key: ["string", "integer"] });

/** `run` does its work inside the grain. */
async function library(options: Parameters<typeof meteredStore>[0] = {}) {
  const store = meteredStore(options);
  let work: (tools: any) => unknown;
  const Library = grain("Library", { run: {} }, ({ context }) => {
    const state = context.state(Shelf);
    const table = (definition: TableDefinition<any, any>) => state.table(definition);
    return { run: async () => work({ state, table, context }) };
  });
  const test = await cluster({ configure: (silo, host) => Library.add(silo.use(host.connect(store.backEnd)), host) });
  const ref = test.client.getGrain(Library.contract, "a");
  const run = (next: (tools: any) => unknown) => ((work = next), ref.run());
  const keys = (definition: unknown, query?: object) =>
    run(async ({ table }) => (await table(definition).list(query)).map(({ key }: any) => key));
  const fill = async (count: number, value: unknown = 1) => {
    for (let start = 0; start < count; start += 5_000) {
      await run(({ state, table }) =>
        state.commit(() => {
          for (let key = start; key < Math.min(count, start + 5_000); key++) table(Numbers).put(key, value);
        }),
      );
    }
  };
  return { test, store, ref, run, keys, fill, reload: () => test.deactivate(ref) };
}

describe("a table", () => {
  it("orders integers, strings and tuples, stored or not", async () => {
    const { run, keys, reload } = await library();
    const numbers = [Number.MIN_SAFE_INTEGER, -257, -1, 0, 255, 256, 2 ** 32, Number.MAX_SAFE_INTEGER];
    const words = ["", "\0", "\x01", "a", "a\0", "ab", "é", "\uffff", "😀"];
    const pairs = [
      ["a", -1],
      ["a", 2],
      ["a", 10],
      ["ab", 0],
    ];
    await run(({ table }) => {
      for (const [definition, all] of [
        [Numbers, numbers],
        [Words, words],
        [Pairs, pairs],
      ] as const)
        for (const key of [...all].reverse()) table(definition).put(key, key);
    });
    const all = async () => [await keys(Numbers), await keys(Words), await keys(Pairs)];
    expect(await all()).toEqual([numbers, words, pairs]);
    await run(({ state }) => state.write());
    await reload();
    expect(await all()).toEqual([numbers, words, pairs]);
    expect(await keys(Numbers, { from: -1, to: 256 })).toEqual([-1, 0, 255, 256]);
    expect(await keys(Numbers, { after: 255, reverse: true, limit: 2 })).toEqual([0, -1]);
    expect(await keys(Numbers, { from: 5, to: 4 })).toEqual([]);
    expect(await keys(Words, { prefix: "a", after: "a" })).toEqual(["a\0", "ab"]);
    expect(await keys(Words, { to: "a" })).toEqual(words.slice(0, 4));
    expect(await keys(Pairs, { prefix: ["a"], from: ["a", 0] })).toEqual(pairs.slice(1, 3));
    expect(await keys(Pairs, { to: ["a"], reverse: true })).toEqual(pairs.slice(0, 3).reverse());
  });

  it("fills a page around unwritten puts and deletes, and forgets them at a read", async () => {
    const { run, keys, fill } = await library();
    await fill(3_000);
    await run(({ table }) => {
      for (let key = 1; key < 2_500; key++) table(Numbers).delete(key);
      table(Numbers).put(7, "back");
    });
    expect(await keys(Numbers, { limit: 4 })).toEqual([0, 7, 2_500, 2_501]);
    expect(await run(({ table }) => Promise.all([7, 8].map((key) => table(Numbers).get(key))))).toEqual([
      "back",
      undefined,
    ]);
    await run(({ state }) => state.read());
    expect(await keys(Numbers)).toHaveLength(3_000);
  });

  it("undoes the changes of a commit that throws, and only those", async () => {
    const { run, keys, reload } = await library();
    const throwing = run(({ state, table }) => {
      table(Numbers).put(1, "before");
      return state.commit(() => (table(Numbers).delete(1), table(Numbers).put(2, "inside"), JSON.parse("{")));
    });
    expect(await failure(throwing)).toBeInstanceOf(SyntaxError);
    await run(({ state }) => state.write());
    await reload();
    expect(await keys(Numbers)).toEqual([1]);
  });

  it("writes as much for one row beside 20,000 as beside 10", async () => {
    const costs = [];
    for (const count of [10, 20_000]) {
      const { store, run, fill } = await library();
      await fill(count);
      costs.push(await store.cost(() => run(({ state, table }) => state.commit(() => table(Numbers).put(5, "new")))));
    }
    expect(costs[1]).toEqual(costs[0]);
    expect(costs[0]).toMatchObject({ writes: 1, reads: 0, rowReads: 0 });
  });

  it.each([
    ["commit", 41, 1, "41 rows, and the limit is 40"],
    ["commit after its puts", 41, 1, "41 rows, and the limit is 40"],
    ["write", 41, 1, "41 rows, and the limit is 40"],
    ["commit", 2, "x".repeat(1_001), "the limit is 1000"],
    ["write", 30, "x".repeat(900), "the limit is 20000"],
  ])("refuses a %s of %i rows whole, with the limit", async (way, count, value, limit) => {
    const { run, keys } = await library({ rows: { maxChanges: 40, maxRowBytes: 1_000, maxWriteBytes: 20_000 } });
    const refused = run(({ state, table }) => {
      const change = (shelf: any) => {
        while (shelf.count < count) table(Numbers).put(shelf.count++, value);
      };
      if (way === "commit") return state.commit(change);
      change(state.value);
      return way === "write" ? state.write() : state.commit(() => {});
    });
    expect(await failure(refused)).toMatchObject({ code: "RECORD_TOO_LARGE", message: expect.stringContaining(limit) });
    expect([await keys(Numbers), await run(({ state }) => state.value)]).toEqual([[], { count: 0 }]);
  });

  it("does not merge writes past the limit", async () => {
    const { run, keys, reload } = await library({ rows: { maxChanges: 40 } });
    await run(({ state, table }) =>
      Promise.all(Array.from({ length: 500 }, (_, key) => state.commit(() => table(Numbers).put(key, key)))),
    );
    await reload();
    expect(await keys(Numbers)).toHaveLength(500);
  });

  it("stores the rows of a failed write with the write that follows", async () => {
    const { test, run, keys, reload } = await library();
    test.failStore({ operation: "write", times: 1 });
    await run(async ({ state, table }) => {
      await state.commit((shelf: any) => table(Numbers).put(++shelf.count, 1)).catch(() => {});
      await state.write();
    });
    await reload();
    expect([await keys(Numbers), await run(({ state }) => state.value)]).toEqual([[1], { count: 1 }]);
  });

  it("never shows the rows of a write that landed after the state was read", async () => {
    const { test, run, keys, fill } = await library();
    await fill(1);
    test.failStore({ effect: "slow", operation: "write", times: 1, delayMs: 12_000 });
    await failure(run(({ state, table }) => state.commit((shelf: any) => table(Numbers).put(++shelf.count, 1))));
    expect(await keys(Numbers)).toEqual([0]);
    await test.advanceTime(5_000);
    expect(await failure(keys(Numbers))).toMatchObject({ code: "INCONSISTENT_STATE" });
    expect([await keys(Numbers), await run(({ state }) => state.value)]).toEqual([[0, 1], { count: 1 }]);
  });

  it("is empty once its state is cleared, and its rows go although the silo dies", async () => {
    const { test, store, run, keys, fill } = await library({ rows: { maxChanges: 5_000 } });
    await fill(12_000);
    expect(await run(async ({ state, table }) => (await state.clear(), table(Numbers).list()))).toEqual([]);
    await test.restart(0);
    await test.advanceTime(29_000);
    expect([store.rowCount("Library/a/shelf"), store.record("Library/a/shelf")]).toEqual([0, { is: "tombstone" }]);
    await fill(3);
    await run(({ state, table }) => Promise.all([state.clear(), state.commit(() => table(Numbers).put(9, 9))]));
    await test.advanceTime(29_000);
    expect([store.rowCount("Library/a/shelf"), await keys(Numbers)]).toEqual([1, [9]]);
  });

  it("migrates a row when it is read, and refuses one that is newer or has another kind of key", async () => {
    const { run, keys, fill } = await library();
    const Doubled = Numbers.migrate((old) => [old, old]);
    await fill(2);
    await run(({ state, table }) => state.commit(() => table(Doubled).put(1, ["new"])));
    expect(await run(({ table }) => table(Doubled).list())).toEqual([
      { key: 0, value: [1, 1] },
      { key: 1, value: ["new"] },
    ]);
    expect((await failure(run(({ table }) => table(Numbers).get(1)))).code).toBe("STATE_VERSION");
    expect((await failure(keys(defineTable("numbers", { key: "string" })))).message).toContain("another kind of key");
  });

  it("refuses a list that is too long, instead of cutting it short", async () => {
    const { keys, fill } = await library();
    await fill(100_001);
    expect((await failure(keys(Numbers))).message).toContain("Read it in pages");
    expect(await keys(Numbers, { after: 0 })).toHaveLength(100_000);
  });

  it.each<[string, (table: any) => unknown]>([
    ["must be a safe integer, not 1.5", (table) => table(Numbers).put(1.5, 1)],
    ['must be a safe integer, not "1"', (table) => table(Numbers).get("1")],
    ["must be a well-formed string", (table) => table(Words).delete("\ud800")],
    ['must be [a well-formed string, a safe integer], not ["a"]', (table) => table(Pairs).put(["a"], 1)],
    ["the limit on this back end is 500", (table) => table(Words).put("x".repeat(499), 1)],
    ["cannot be undefined", (table) => table(Numbers).put(1, undefined)],
    ["numbers.value.call is a function", (table) => table(Numbers).put(1, { call() {} })],
    ["have no prefix", (table) => table(Numbers).list({ prefix: 1 })],
    ["limit", (table) => table(Numbers).list({ limit: 0 })],
    ["result of defineTable", (table) => table(Shelf)],
    ['must be "string", "integer" or a list', () => defineTable("t", { key: "number" as never })],
  ])("explains a mistake: %s", async (message, mistake) => {
    const { run } = await library();
    expect((await failure(run(({ table }) => mistake(table)))).message).toContain(message);
  });

  it("is refused by a back end without rows, which also refuses a record that owns some", async () => {
    const { test, store, run, fill } = await library({ rows: false });
    expect((await failure(fill(1))).message).toContain('The table "numbers" of "Library" needs rows');
    store.options.rows = {};
    await test.restart(0);
    await fill(1);
    store.options.rows = false;
    await test.restart(0);
    expect((await failure(run(() => 1))).message).toContain("owns rows");
  });
});
