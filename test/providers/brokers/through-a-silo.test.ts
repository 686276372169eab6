import { QueueServiceClient } from "@azure/storage-queue";
import driver from "kafkajs";
import { defineStream, type Sink, type Source } from "quern";
import { azureQueueSink, azureQueueSource } from "quern/providers/azure-queues";
import { kafkaSink, kafkaSource } from "quern/providers/kafka";
import { memory } from "quern/providers/memory";
import { natsSink, natsSource } from "quern/providers/nats";
import { siloBuilder } from "quern/silo";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { azuriteConnectionString, azuriteQueues } from "../../servers/azurite.ts";
import { mockKafka } from "../../servers/kafka.ts";
import { natsOutsider, natsServer } from "../../servers/nats.ts";
import type { TestServer } from "../../servers/server.ts";
import { numbers } from "./connecting.ts";

/** A broker with an inbox and an outbox, as plain clients of it see them. */
interface World {
  readonly source: Source;
  readonly sink: Sink;
  send(texts: readonly string[]): Promise<unknown>;
  received(): Promise<string[]>;
}

async function natsWorld(url: string): Promise<World> {
  const { manager } = await natsOutsider(url);
  for (const name of ["inbox", "outbox"]) await manager.streams.add({ name, subjects: [name] });
  const got: string[] = [];
  return {
    source: natsSource({ servers: [url], subject: "inbox" }),
    sink: natsSink({ servers: [url], subject: "outbox" }),
    send: (texts) => Promise.all(texts.map((text) => manager.jetstream().publish("inbox", text))),
    async received() {
      for (;;) {
        const message = await manager.streams.getMessage("outbox", { seq: got.length + 1 });
        if (message === null) return got;
        got.push(message.string());
      }
    },
  };
}

async function kafkaWorld(url: string): Promise<World> {
  const client = new driver.Kafka({ brokers: [url], logLevel: driver.logLevel.NOTHING });
  const [producer, consumer] = [client.producer(), client.consumer({ groupId: "outsider", maxWaitTimeInMs: 100 })];
  onTestFinished(async () => void (await Promise.all([producer.disconnect(), consumer.disconnect()])));
  const got: string[] = [];
  await producer.connect();
  await consumer.subscribe({ topics: ["outbox"], fromBeginning: true });
  await consumer.run({ autoCommit: false, eachMessage: async ({ message }) => void got.push(String(message.value)) });
  return {
    source: kafkaSource({ brokers: [url], topic: "inbox" }),
    sink: kafkaSink({ brokers: [url], topic: "outbox" }),
    send: (texts) => producer.send({ topic: "inbox", messages: texts.map((value) => ({ key: "eu", value })) }),
    received: async () => got,
  };
}

async function queueWorld(url: string): Promise<World> {
  const connectionString = azuriteConnectionString(url);
  const service = QueueServiceClient.fromConnectionString(connectionString);
  const [inbox, outbox] = [service.getQueueClient("inbox"), service.getQueueClient("outbox")];
  await Promise.all([inbox.create(), outbox.create()]);
  const got: string[] = [];
  return {
    source: azureQueueSource({ connectionString, queue: "inbox", encoding: "base64", visibilityMs: 5_000 }),
    sink: azureQueueSink({ connectionString, queue: "outbox", encoding: "text" }),
    send: (texts) => Promise.all(texts.map((text) => inbox.sendMessage(btoa(text)))),
    async received() {
      const { receivedMessageItems } = await outbox.receiveMessages({ numberOfMessages: 32, visibilityTimeout: 600 });
      got.push(...receivedMessageItems.map(({ messageText }) => messageText));
      return got;
    },
  };
}

const kinds: [string, { available(): boolean; start(): Promise<TestServer> }, (url: string) => Promise<World>][] = [
  ["NATS", { available: () => natsServer.availableLocally(), start: () => natsServer.startLocal() }, natsWorld],
  ["Kafka", mockKafka, kafkaWorld],
  ["Azure Queues", azuriteQueues, queueWorld],
];
const Readings = defineStream<number>("readings");

for (const [name, servers, worldAt] of kinds) {
  describe.runIf(servers.available())(`a silo between two ends of ${name}`, () => {
    it("passes each message on under one id, past one that is not JSON and across a restart", async () => {
      const server = await servers.start();
      onTestFinished(() => server.stop());
      const world = await worldAt(server.url);
      const builder = siloBuilder({ logLevel: "silent" })
        .use(memory())
        .addSource("in", world.source, {
          decode: ({ data }, output) => output.publish(Readings, "eu", JSON.parse(Buffer.from(data).toString())),
        })
        .addSink("out", world.sink, { stream: Readings, encode: (reading, { id }) => JSON.stringify({ id, reading }) });
      // A repeat has the id of the first, and so its whole text.
      const readings = async () => [...new Set(await world.received())].map((text) => String(JSON.parse(text).reading));

      await world.send([...numbers(50), "{not JSON", ...numbers(50, 50)]);
      const first = await builder.start();
      onTestFinished(() => first.stop());
      await vi.waitFor(async () => expect(await readings()).toHaveLength(100), 25_000);
      await first.stop();

      await world.send(numbers(50, 100));
      const second = await builder.start();
      onTestFinished(() => second.stop());
      await vi.waitFor(async () => expect(await readings()).toHaveLength(150), 25_000);
      const all = await readings();
      expect(world.source.type === "log" ? all : all.sort((a, b) => Number(a) - Number(b))).toEqual(numbers(150));
    });
  });
}

describe.runIf(azuriteQueues.available())("a silo that writes text to an Azure queue", () => {
  it("makes a dead letter of what the queue would garble, and writes the rest", async () => {
    const server = await azuriteQueues.start();
    onTestFinished(() => server.stop());
    const world = await queueWorld(server.url);
    const Notes = defineStream<string>("notes");
    const silo = await siloBuilder({ logLevel: "silent", streams: { maxAttempts: 1 } })
      .use(memory())
      .addSink("out", world.sink, { stream: Notes, encode: (note) => note })
      .start();
    onTestFinished(() => silo.stop());
    await silo.getStream(Notes, "eu").publishBatch(["before", "two\nlines", "after"]);
    await vi.waitFor(async () => expect(await world.received()).toEqual(["before", "after"]), 25_000);
    expect(await silo.getStream(Notes, "eu").deadLetters()).toMatchObject([{ event: "two\nlines" }]);
  });
});
