import type { RowChange, RowStore } from "@quern/core/stores";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { queryRedis, redisServer } from "../servers/redis.ts";
import type { LocalServer } from "../servers/server.ts";
import { addressOf, type Opened, openRedis, put, written } from "./redis.fixture.ts";

const ALL = { from: Uint8Array.of(0), to: Uint8Array.of(255), reverse: false, limit: 1000 };
const rowsOf = (count: number, data: string | undefined): RowChange[] =>
  Array.from({ length: count }, (_, index) => ({ key: Uint8Array.of(index >> 8, index), data }));
const range = ({ state }: Opened, key: string) => (state.rows as RowStore).range(addressOf(key), ALL);

describe.runIf(redisServer.availableLocally())("rows in Redis", () => {
  let server: LocalServer;
  beforeAll(async () => void (server = await redisServer.startLocal()));
  afterAll(() => server?.stop());

  const ask = (name: string, ...args: (string | number)[]) => queryRedis(server.url, name, ...args);
  const keysLike = async (pattern: string) => (await ask("keys", pattern)) as string[];

  it("sends the writes of many grains, with and without rows, in one call", async () => {
    const opened = await openRedis({ url: server.url, prefix: "shared" });
    await written(opened, { ...put("first", "r"), rows: rowsOf(1, "x") });
    await ask("config", "resetstat");
    const counts = [0, 3, 0, 0, 1, 200];
    const results = await opened.state.write(
      counts.map((count, at) => ({ ...put(`${at}`, "r"), rows: rowsOf(count, `${at}`) })),
    );
    expect(results).toMatchObject(counts.map(() => ({ is: "written" })));
    expect(await ask("info", "commandstats")).toContain("cmdstat_evalsha:calls=1,");
    for (const [at, count] of counts.entries())
      expect((await range(opened, `${at}`)).rows).toEqual(rowsOf(count, `${at}`));
  });

  it("takes a batch of the longest writes, and keeps no key once their rows are deleted", async () => {
    const opened = await openRedis({ url: server.url, prefix: "long", timeoutMs: 50_000 });
    const { maxChanges } = (opened.state.rows as RowStore).limits;
    const keys = ["a", "b", "c"];
    await opened.state.write(keys.map((key) => ({ ...put(key, "r"), rows: rowsOf(maxChanges, "x") })));
    for (const key of await keysLike("long:*:row-order-1:*")) expect(await ask("zcard", key)).toBe(maxChanges);
    expect(await keysLike("long:*:row*")).toHaveLength(6);
    for (const key of keys)
      await written(opened, { ...put(key, "r", (await range(opened, key)).etag), rows: rowsOf(maxChanges, undefined) });
    expect(await keysLike("long:*:row*")).toEqual([]);
  });

  it.each(["rows-1", "row-order-1"])("changes nothing of a record whose key %s holds something else", async (kind) => {
    const opened = await openRedis({ url: server.url, prefix: kind });
    const etag = await written(opened, { ...put("a", "old"), rows: rowsOf(1, "x") });
    await ask("set", (await keysLike(`${kind}:*:${kind}:*`))[0] ?? "", "foreign");
    const writes = [put("a", "new", etag), put("b", "new")].map((write) => ({ ...write, rows: rowsOf(2, "y") }));
    expect(await opened.state.write(writes)).toMatchObject([
      { is: "failed", error: { message: expect.stringContaining("Something else has written") } },
      { is: "written" },
    ]);
    expect(await opened.state.read(addressOf("a"))).toEqual({ etag, data: "old" });
  });

  it("finishes the write that fills the memory, and makes no part of the next", async () => {
    const opened = await openRedis({ url: server.url, prefix: "full" });
    const first = await written(opened, { ...put("a", "r"), rows: rowsOf(1, "x") });
    const used = Number(/used_memory:(\d+)/.exec(String(await ask("info", "memory")))?.[1]);
    onTestFinished(async () => void (await ask("config", "set", "maxmemory", 0)));
    // Room for the request, and not for the stored copy as well.
    await ask("config", "set", "maxmemory", used + 4_000_000);
    const rows = rowsOf(600, "x".repeat(4000));
    const etag = await written(opened, { ...put("a", "r", first), rows });
    await ask("config", "set", "maxmemory", 1);
    expect(await opened.state.write([{ ...put("a", "r", etag), rows: rowsOf(9, undefined) }])).toMatchObject([
      { is: "failed", error: { message: expect.stringContaining("at its maxmemory") } },
    ]);
    expect(await range(opened, "a")).toEqual({ etag, rows, mayHaveMore: false });
  });

  it("refuses a range whose rows have been evicted, instead of passing over them", async () => {
    const opened = await openRedis({ url: server.url, prefix: "evicted" });
    await written(opened, { ...put("a", "r"), rows: rowsOf(2, "x") });
    await ask("del", ...(await keysLike("evicted:*:rows-1:*")));
    await expect(range(opened, "a")).rejects.toThrow("damaged or evicted");
  });
});
