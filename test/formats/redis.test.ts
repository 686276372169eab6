import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { openRedis } from "../providers/redis.fixture.ts";
import { queryRedis, redisServer } from "../servers/redis.ts";
import type { LocalServer } from "../servers/server.ts";
import { fixtureRows } from "./cloud-contents.ts";
import { expectStoredRows } from "./stored-rows.ts";

// The commands that rebuild a database of schema version 1. Each character stands for one byte.
const commands = ["redis-schema-1.json", "redis-rows-1.json"].flatMap(fixtureRows<[string, ...string[]]>);

const address = { serviceId: "shop", grainType: "Cart", key: "a/{é}", name: "items" };
const bytes = Uint8Array.of(0, 1, 255);

describe.runIf(redisServer.availableLocally())("a Redis database of schema version 1", () => {
  let server: LocalServer;
  beforeAll(async () => {
    server = await redisServer.startLocal();
    for (const [name, ...args] of commands) {
      await queryRedis(server.url, name, ...args.map((argument) => Buffer.from(argument, "latin1")));
    }
  });
  afterAll(() => server?.stop());

  it("gives its state", async () => {
    const { state } = await openRedis({ url: server.url });
    const stored = await Promise.all(["items", "text", "gone"].map((name) => state.read({ ...address, name })));
    const etag = expect.stringMatching(/^[0-9a-f]{32}$/);
    expect(stored).toEqual([{ etag, data: bytes }, { etag, data: '{"é":1}' }, { etag }]);
    expect((await state.list({ ...address, limit: 9 })).records.map(({ name }) => name)).toEqual(["items", "text"]);
    expect(await state.grainTypes("shop")).toEqual(["Cart"]);
  });

  it("gives its rows, and changes them", async () => {
    await expectStoredRows((await openRedis({ url: server.url })).state);
  });

  it("gives its membership table and directory", async () => {
    const { membership, directory } = await openRedis({ url: server.url });
    const rows = [{ siloId: "silo@1", ended: false, data: "{}", heartbeats: 1 }];
    expect(await membership.read("main")).toEqual({ version: 1, rows });
    expect(await directory.lookup({ ...address, clusterId: "main" })).toEqual({ siloId: "silo@1", activation: 7 });
    await directory.unregisterSilo("main", "silo@1");
    expect(await directory.lookup({ ...address, clusterId: "main" })).toBeUndefined();
  });

  it("gives its reminders and journals", async () => {
    const { reminders, journals } = await openRedis({ url: server.url });
    const reminder = { ...address, partition: 5, dueAt: 1_900_000_000_000, etag: "tag", data: bytes };
    expect(await reminders.list(reminder)).toEqual([reminder]);
    expect(await reminders.due({ serviceId: "shop", partitions: [5], before: 2e12, limit: 9 })).toEqual([reminder]);
    expect(await journals.bounds(address)).toEqual({ version: 2, truncated: 1 });
    expect(await journals.read(address, 1, 2)).toEqual([{ version: 2, data: bytes }]);
    expect(await journals.readSnapshot(address)).toEqual({ version: 1, data: bytes });
  });
});
