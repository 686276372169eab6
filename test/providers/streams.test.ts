import { randomUUID } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type BackEnd, defineStream } from "quern";
import { azureQueues } from "quern/providers/azure-queues";
import { azureTables } from "quern/providers/azure-tables";
import { kafka } from "quern/providers/kafka";
import { memory } from "quern/providers/memory";
import { mysql } from "quern/providers/mysql";
import { nats } from "quern/providers/nats";
import { postgres } from "quern/providers/postgres";
import { redis } from "quern/providers/redis";
import { sqlite } from "quern/providers/sqlite";
import { siloBuilder } from "quern/silo";
import { describeConformance } from "quern/testing";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { failure, grain } from "../runtime/rig.ts";
import { azuriteConnectionString, azuriteQueues, azuriteTables } from "../servers/azurite.ts";
import { mockKafka } from "../servers/kafka.ts";
import { mysqlServer } from "../servers/mysql.ts";
import { natsServer } from "../servers/nats.ts";
import { postgresServer } from "../servers/postgres.ts";
import { redisServer } from "../servers/redis.ts";
import type { TestServer } from "../servers/server.ts";

const folder = {
  available: () => true,
  async start() {
    const url = mkdtempSync(join(tmpdir(), "quern-streams-"));
    return { url, stop: async () => rmSync(url, { recursive: true }) };
  },
};
const shared = memory();
const kinds: [string, { available(): boolean; start(): Promise<TestServer> }, (url: string) => BackEnd][] = [
  ["memory", folder, () => shared],
  ["sqlite", folder, (url) => sqlite({ path: join(url, "streams.db") })],
  ["postgres", postgresServer, (url) => postgres({ url })],
  ["mysql", mysqlServer, (url) => mysql({ url })],
  ["redis", redisServer, (url) => redis({ url })],
  ["azureTables", azuriteTables, (url) => azureTables({ connectionString: azuriteConnectionString(url) })],
  [
    "azureQueues",
    azuriteQueues,
    (url) => azureQueues({ connectionString: azuriteConnectionString(url), visibilityMs: 3_000 }),
  ],
  ["kafka", mockKafka, (url) => kafka({ brokers: [url] })],
  ["nats", natsServer, (url) => nats({ servers: [url] })],
];
const Orders = defineStream<number>("orders", { provider: "events" });

for (const [name, source, create] of kinds) {
  describe.runIf(source.available())(`streams on ${name}`, () => {
    let server: TestServer;
    beforeAll(async () => {
      server = await source.start();
    });
    afterAll(() => server?.stop());

    describeConformance({ describe, it }, ["streams"], { backEnd: () => create(server.url) });

    it("delivers after a restart what a grain had not handled, and rewinds if it can", async () => {
      const [serviceId, state, seen] = [randomUUID(), memory(), [] as number[]];
      let takesUpTo = 2;
      const handler = (event: number) => (event > takesUpTo ? Promise.reject(new Error("not yet")) : seen.push(event));
      const Sink = grain("Sink", {}, ({ context }) => ({ onActivate: () => context.onStream(Orders, handler) }), {
        implicitStreams: [Orders],
      });
      const builder = Sink.add(siloBuilder({ serviceId, logLevel: "silent" }))
        .addStorage("default", state)
        .addStreams("events", create(server.url));
      const first = await builder.start();
      onTestFinished(() => first.stop());
      for (const event of [1, 2, 3, 4]) await first.getStream(Orders, "eu").publish(event);
      await vi.waitFor(() => expect(seen).toEqual([1, 2]), 20_000);
      await first.stop();

      takesUpTo = 4;
      const second = await builder.start();
      onTestFinished(() => second.stop());
      await vi.waitFor(() => expect([...new Set(seen)].sort((a, b) => a - b)).toEqual([1, 2, 3, 4]), 30_000);
      const history = second.getStream(Orders, "eu").events({ from: "start" })[Symbol.asyncIterator]();
      if (name === "azureQueues") expect(await failure(history.next())).toMatchObject({ code: "STREAM_TOKEN" });
      else expect([seen, (await history.next()).value.event]).toEqual([[1, 2, 3, 4], 1]);
    });
  });
}
