import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Codec } from "@quern/core/codec";
import { silentLogger, systemClock, systemRandom } from "@quern/core/environment";
import { RecordCodec } from "@quern/core/state";
import { sqlite } from "quern/providers/sqlite";
import { expect, it, onTestFinished } from "vitest";
import { project } from "../codegen/project.ts";
import { openRedis } from "../providers/redis.fixture.ts";
import { postgresServer, queryPostgres } from "../servers/postgres.ts";
import { queryRedis, redisServer } from "../servers/redis.ts";
import { builtCli, quernIn } from "./quern.ts";

async function filled(count: number, url = "") {
  const { folder, remove } = project({
    "quern.config.json": '{ "use": { "kind": "sqlite", "path": "app.db" } }',
    "quern.config.other.json": '{ "use": { "path": "other.db" } }',
    "quern.config.postgres.json": JSON.stringify({ use: { kind: "postgres", url } }),
  });
  onTestFinished(remove);
  const opened = await sqlite({ path: join(folder, "app.db") }).open({
    roles: ["state"],
    clock: systemClock,
    random: systemRandom,
    log: silentLogger,
  });
  const formats = (["binary", "json"] as const).map((format) => new RecordCodec(new Codec(), { format }));
  const records = Array.from({ length: count }, (_, index) => ({
    key: `é${index}`,
    data: formats[index % 2]!.encode(1, { index, text: "x".repeat(600) }, "value"),
  }));
  for (let at = 0; at < count; at += opened.state!.maxBatch) {
    const batch = records.slice(at, at + opened.state!.maxBatch);
    await opened.state!.write(
      batch.map(({ key, data }) => ({
        address: { serviceId: "default", grainType: "Cart", key, name: "items" },
        expectedEtag: undefined,
        change: { is: "put", data },
      })),
    );
  }
  await opened.close();
  // Less than the records take, so that holding them would end the process.
  return { folder, records, quern: quernIn(folder, builtCli, { NODE_OPTIONS: "--max-old-space-size=56" }) };
}

it.runIf(postgresServer.available())(
  "moves 100,000 grains from SQLite to PostgreSQL in a small heap",
  { timeout: 400_000 },
  async () => {
    const server = await postgresServer.start();
    onTestFinished(() => server.stop());
    const { quern, records } = await filled(100_000, server.url);
    expect(await quern.json("state", "export", "all.ndjson")).toEqual({ records: 100_000 });
    expect(await quern.json("state", "import", "all.ndjson", "--env", "postgres")).toEqual({
      written: 100_000,
      unchanged: 0,
      differing: 0,
    });
    const rows = await queryPostgres(server.url, "SELECT grain_key, data_bytes, data_text FROM quern.state");
    const stored = new Map(rows.map((row) => [row.grain_key, Buffer.from(row.data_bytes ?? row.data_text)]));
    expect([stored.size, records.filter(({ key, data }) => !stored.get(key)?.equals(Buffer.from(data)))]).toEqual([
      100_000,
      [],
    ]);
  },
);

it.runIf(redisServer.availableLocally())(
  "moves a record with 1,000,000 rows in a small heap",
  { timeout: 400_000 },
  async () => {
    const server = await redisServer.startLocal();
    onTestFinished(() => server.stop());
    const { folder, remove } = project({
      "quern.config.json": JSON.stringify({ use: { kind: "redis", url: server.url } }),
      "quern.config.other.json": '{ "use": { "prefix": "other" } }',
    });
    onTestFinished(remove);
    const { state } = await openRedis({ url: server.url });
    const address = { serviceId: "default", grainType: "Cart", key: "a", name: "items" };
    for (let at = 0; at < 1_000_000; at += 5000) {
      const rows = Array.from({ length: 5000 }, (_, index) => ({
        key: Buffer.from(`${at + index}`),
        data: `${at + index}`.padEnd(80),
      }));
      const expectedEtag = (await state.read(address))?.etag;
      await state.write([{ address, expectedEtag, change: { is: "put", data: "record" }, rows }]);
    }
    const quern = quernIn(folder, builtCli, { NODE_OPTIONS: "--max-old-space-size=56" });
    expect(await quern.json("state", "export", "all")).toEqual({ records: 1, rows: 1_000_000 });
    expect(await quern.json("state", "import", "all", "--env", "other")).toMatchObject({ written: 1 });
    await queryRedis(server.url, "del", ...((await queryRedis(server.url, "keys", "quern:*")) as string[]));
    await quern.json("state", "export", "again", "--env", "other");
    expect(readFileSync(join(folder, "again")).equals(readFileSync(join(folder, "all")))).toBe(true);

    const other = (await openRedis({ url: server.url, prefix: "other" })).state;
    const change = { is: "put", data: new RecordCodec(new Codec()).encode(1, 7, "value") } as const;
    await other.write([{ address, expectedEtag: (await other.read(address))?.etag, change }]);
    expect(await quern.run("state", "show", "Cart", "a", "--env", "other")).toMatchObject({
      stdout: "{ items: 7 }\n",
      stderr: expect.stringContaining("also owns at least 1000 rows"),
    });
  },
);

it("imports nothing of a damaged archive, and replaces no record unless told to", { timeout: 120_000 }, async () => {
  const { quern, folder } = await filled(4);
  await quern.json("state", "export", "all");
  const archive = readFileSync(join(folder, "all"), "utf8");
  const imported = (text: string, ...flags: string[]) => (
    writeFileSync(join(folder, "edited"), text), quern.run("state", "import", "edited", "--env", "other", ...flags)
  );
  expect(await imported(archive.replace(/.*\n$/, ""))).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("cut short"),
  });
  expect((await imported(archive.replaceAll("\n", "\r\n"))).stdout).toContain("Imported 4 records");
  const edited = archive.replace('\\"index\\":1', '\\"index\\":9');
  expect(await imported(edited)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("3 were there already. 1 hold something else"),
  });
  expect(await imported(edited, "--overwrite")).toMatchObject({ code: 0 });
  expect(await quern.json("state", "show", "Cart", "é1", "--env", "other")).toMatchObject({ items: { index: 9 } });
  expect((await quern.run("state", "list", "Cart")).stdout).toBe("é0\titems\né1\titems\né2\titems\né3\titems\n");
});
