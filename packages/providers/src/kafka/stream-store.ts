import type { LogAddress, LogBounds, LogPage, StreamStore } from "@quern/core/stores";
import type { Producer } from "kafkajs";
import type { AdminClient } from "./admin-client.ts";
import { MAX_BATCH_BYTES } from "./clients.ts";
import type { KafkaSettings } from "./options.ts";
import type { Requests } from "./requests.ts";
import type { TopicReader } from "./topic-reader.ts";

interface Clients {
  readonly producer: Producer;
  readonly admin: AdminClient;
  readonly reader: TopicReader;
  readonly requests: Requests;
}

function keyOf({ serviceId, provider, partition }: LogAddress): string {
  return `${serviceId}/${provider}/${partition}`;
}

/** Logs share the topic's partitions, and are told apart by the records' keys. A position is an offset. */
export class KafkaStreamStore implements StreamStore {
  readonly keepsHistory = true;
  readonly maxEntryBytes: number = MAX_BATCH_BYTES;
  readonly #settings: KafkaSettings;
  readonly #producer: Producer;
  readonly #admin: AdminClient;
  readonly #reader: TopicReader;
  readonly #requests: Requests;

  constructor(settings: KafkaSettings, { producer, admin, reader, requests }: Clients) {
    this.#settings = settings;
    this.#producer = producer;
    this.#admin = admin;
    this.#reader = reader;
    this.#requests = requests;
  }

  async bounds(log: LogAddress): Promise<LogBounds> {
    const { topic, partitions } = this.#settings;
    const offsets = await this.#admin.offsets(topic, log.partition % partitions);
    if (offsets === undefined) throw new Error(`The topic "${topic}" has fewer than ${partitions} partitions.`);
    return { first: offsets.low, next: offsets.high };
  }

  /**
   * Kafka has no conditional append. A former owner's record that lands late was never acknowledged. KafkaJS sends a
   * record again when its answer is lost. Its idempotent mode is no cure: it reuses the sequence number of a send that
   * failed, and if that one had landed, the broker would acknowledge the next record and drop it.
   */
  async append(log: LogAddress, _expectedNext: number, data: Uint8Array): Promise<number> {
    const { topic, partitions, timeoutMs } = this.#settings;
    const message = { partition: log.partition % partitions, key: keyOf(log), value: Buffer.from(data) };
    const [written] = await this.#requests.run(() =>
      this.#producer.send({ topic, acks: -1, timeout: timeoutMs, messages: [message] }),
    );
    const offset = Number(written?.baseOffset);
    if (offset >= 0) return offset;
    throw new Error("The broker did not say where it stored the record.");
  }

  async read(log: LogAddress, from: number, limit: number): Promise<LogPage> {
    const { first, next: end } = await this.bounds(log);
    if (Math.max(from, first) >= end) return { entries: [], next: Math.max(from, first) };
    const { records, next } = await this.#reader.read(
      log.partition % this.#settings.partitions,
      Math.max(from, first),
      end,
    );
    const own = records.filter(({ key }) => key === keyOf(log));
    return {
      entries: own.slice(0, limit).map(({ offset, value }) => ({ position: offset, data: value })),
      next: own[limit]?.offset ?? next,
    };
  }

  /** The topic's own retention removes records. */
  async trim(): Promise<void> {}
}
