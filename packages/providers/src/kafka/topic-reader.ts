import { deferred, withDeadline } from "@quern/core/environment";
import type { OpenOptions } from "@quern/core/stores";
import type { Consumer, EachBatchPayload, Kafka } from "kafkajs";
import { CLIENT_CONFIG, closedError } from "./clients.ts";
import type { KafkaSettings } from "./options.ts";

export interface Fetched {
  readonly offset: number;
  readonly key: string;
  readonly value: Uint8Array;
}

/** A read that waits for its partition's records. */
interface Taker {
  take(payload: EachBatchPayload): void;
  fail(error: unknown): void;
}

const PAGE_BYTES = 4 * 1024 * 1024;

/**
 * Reads from a given offset. KafkaJS reads only through a consumer group, so this is the sole member of a group of its
 * own, which commits nothing and is paused between reads. It joins at the first read, which takes a few seconds.
 */
export class TopicReader {
  readonly #kafka: Kafka;
  readonly #settings: KafkaSettings;
  readonly #context: OpenOptions;
  readonly #takers = new Map<number, Taker>();
  readonly #turns = new Map<number, Promise<unknown>>();
  #joining: Promise<Consumer> | undefined;
  #consumer: Consumer | undefined;
  #isClosed = false;

  constructor(kafka: Kafka, settings: KafkaSettings, context: OpenOptions) {
    this.#kafka = kafka;
    this.#settings = settings;
    this.#context = context;
  }

  /** Records from `from` on, and short of `end`, which must be above it. */
  read(partition: number, from: number, end: number): Promise<{ records: Fetched[]; next: number }> {
    const reading = (this.#turns.get(partition) ?? Promise.resolve()).then(() => this.#read(partition, from, end));
    this.#turns.set(
      partition,
      reading.catch(() => {}),
    );
    return reading;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#failReads(closedError());
    await this.#joining?.catch(() => {});
    await this.#consumer?.disconnect();
  }

  #failReads(error: unknown): void {
    for (const taker of this.#takers.values()) taker.fail(error);
  }

  async #read(partition: number, from: number, end: number): Promise<{ records: Fetched[]; next: number }> {
    const { topic, timeoutMs } = this.#settings;
    if (this.#isClosed) throw closedError();
    const consumer = await (this.#joining ??= this.#join());
    if (this.#isClosed) throw closedError();
    const place = [{ topic, partitions: [partition] }];
    const done = deferred();
    const records: Fetched[] = [];
    let [next, bytes] = [from, 0];
    const take = (fetch: EachBatchPayload): void => {
      const { batch } = fetch;
      // A fetch that was under way before the seek.
      if (fetch.isStale() || Number((batch as { fetchedOffset?: unknown }).fetchedOffset ?? next) > next) return;
      for (const { offset, key, value } of batch.messages.filter((message) => Number(message.offset) >= next)) {
        records.push({ offset: Number(offset), key: String(key), value: new Uint8Array(value ?? []) });
        bytes += value?.length ?? 0;
      }
      next = Math.max(next, Number(batch.lastOffset()) + 1);
      if (next >= end || bytes >= PAGE_BYTES) done.resolve();
    };
    consumer.seek({ topic, partition, offset: String(from) });
    consumer.resume(place);
    this.#takers.set(partition, { take, fail: done.reject });
    try {
      await withDeadline(
        this.#context.clock,
        timeoutMs,
        done.promise,
        () => new Error(`no records within ${timeoutMs} ms`),
      );
      return { records: [...records], next };
    } finally {
      this.#takers.delete(partition);
      if (consumer === this.#consumer && !this.#isClosed) consumer.pause(place);
    }
  }

  async #join(): Promise<Consumer> {
    const { topic } = this.#settings;
    const groupId = `quern-reader-${this.#context.random.id()}`;
    const consumer = this.#kafka.consumer({
      ...CLIENT_CONFIG,
      groupId,
      maxWaitTimeInMs: 100,
      retry: { retries: 2, restartOnFailure: async () => false },
    });
    const forget = (): void => {
      if (this.#consumer === consumer) this.#joining = this.#consumer = undefined;
    };
    this.#consumer = consumer;
    let crash: Error | undefined;
    consumer.on(consumer.events.CRASH, ({ payload }) => {
      crash = payload.error;
      if (this.#consumer === consumer) this.#failReads(crash);
      forget();
    });
    consumer.on(consumer.events.GROUP_JOIN, ({ payload }) => {
      const idle = (payload.memberAssignment[topic] ?? []).filter((partition) => !this.#takers.has(partition));
      if (idle.length > 0) consumer.pause([{ topic, partitions: idle }]);
    });
    try {
      await consumer.connect();
      await consumer.subscribe({ topics: [topic], fromBeginning: true });
      await consumer.run({
        autoCommit: false,
        eachBatch: async (payload) => this.#takers.get(payload.batch.partition)?.take(payload),
      });
      // `run` resolves even when the broker has refused the group.
      if (crash !== undefined) throw crash;
      return consumer;
    } catch (error) {
      forget();
      await consumer.disconnect();
      throw error;
    }
  }
}
