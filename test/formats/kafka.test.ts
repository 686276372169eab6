import driver from "kafkajs";
import { kafka } from "quern/providers/kafka";
import { describe, expect, it, onTestFinished } from "vitest";
import { open } from "../providers/cloud/opening.ts";
import { mockKafka } from "../servers/kafka.ts";
import { BYTES, fixtureRows, LOG } from "./cloud-contents.ts";

interface StoredRecord {
  readonly topic: string;
  readonly partition: number;
  readonly key: string;
  readonly base64: string;
}

describe.runIf(mockKafka.available())("a Kafka topic of layout 1", () => {
  it("gives each of two logs in one partition its own records", async () => {
    const server = await mockKafka.start();
    onTestFinished(() => server.stop());
    const brokers = [server.url];
    const producer = new driver.Kafka({ brokers, logLevel: driver.logLevel.NOTHING }).producer();
    onTestFinished(() => producer.disconnect());
    await producer.connect();
    for (const { topic, partition, key, base64 } of fixtureRows<StoredRecord>("kafka-1.json")) {
      await producer.send({ topic, messages: [{ partition, key, value: Buffer.from(base64, "base64") }] });
    }

    const { streams } = await open(kafka({ brokers }));
    expect(await streams.read(LOG, 0, 9)).toEqual({ entries: [{ position: 1, data: BYTES }], next: 2 });
    expect((await streams.read({ ...LOG, partition: 1 }, 0, 9)).entries).toEqual([
      { position: 0, data: Uint8Array.of(1) },
    ]);
  });
});
