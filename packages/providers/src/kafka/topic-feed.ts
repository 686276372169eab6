import type { Random } from "@quern/core/environment";
import type { Batch, Consumer, Kafka } from "kafkajs";
import { CLIENT_CONFIG, closedError } from "./clients.ts";
import type { ForeignTopic } from "./foreign-topic.ts";

/** What reads one partition. */
export interface Follower {
  readonly partition: number;
  /** The offset that it wants next. */
  readonly next: number;
  readonly hasRoom: boolean;
  take(batch: Batch): void;
  fail(error: Error): void;
}

interface Member {
  readonly consumer: Consumer;
  assigned: readonly number[];
}

/**
 * Fetches ahead for all the partitions of a topic that this silo reads. KafkaJS reads only through a consumer group, so
 * this is the sole member of a group of its own, which commits nothing and keeps the other partitions paused.
 */
export class TopicFeed {
  readonly #kafka: Kafka;
  readonly #topic: ForeignTopic;
  readonly #random: Random;
  readonly #followers = new Map<number, Follower>();
  #member: Member | undefined;
  /** Joining and leaving happen one at a time. */
  #turn: Promise<unknown> = Promise.resolve();
  #isClosed = false;

  constructor(kafka: Kafka, topic: ForeignTopic, random: Random) {
    this.#kafka = kafka;
    this.#topic = topic;
    this.#random = random;
  }

  follow(follower: Follower): Promise<void> {
    return this.#inTurn(async () => {
      if (this.#isClosed) throw closedError();
      // A partition has been added, which the group would take minutes to notice.
      if (this.#member?.assigned.includes(follower.partition) === false) await this.#leave();
      if (this.#member === undefined) await this.#join();
      this.#followers.get(follower.partition)?.fail(closedError());
      this.#followers.set(follower.partition, follower);
      this.#place(follower.partition);
    });
  }

  unfollow(follower: Follower): void {
    if (this.#followers.get(follower.partition) !== follower) return;
    this.#followers.delete(follower.partition);
    this.throttle(follower.partition);
  }

  /** Fetches for a partition only while its follower has room. */
  throttle(partition: number): void {
    const place = [{ topic: this.#topic.name, partitions: [partition] }];
    if (this.#followers.get(partition)?.hasRoom) this.#member?.consumer.resume(place);
    else this.#member?.consumer.pause(place);
  }

  close(): Promise<void> {
    this.#isClosed = true;
    return this.#inTurn(async () => {
      this.#failAll(closedError());
      await this.#leave();
    });
  }

  #place(partition: number): void {
    const next = this.#followers.get(partition)?.next;
    if (next !== undefined) this.#member?.consumer.seek({ topic: this.#topic.name, partition, offset: String(next) });
    this.throttle(partition);
  }

  async #join(): Promise<void> {
    const { name } = this.#topic;
    const consumer = this.#kafka.consumer({
      ...CLIENT_CONFIG,
      groupId: `quern-reader-${this.#random.id()}`,
      maxWaitTimeInMs: 100,
      retry: { retries: 2, restartOnFailure: async () => false },
    });
    const member: Member = { consumer, assigned: [] };
    let crash: unknown;
    consumer.on(consumer.events.CRASH, ({ payload }) => {
      crash = payload.error;
      if (this.#member !== member) return;
      this.#member = undefined;
      this.#failAll(this.#topic.explain(crash));
    });
    // Each joining forgets the offsets.
    consumer.on(consumer.events.GROUP_JOIN, ({ payload }) => {
      member.assigned = payload.memberAssignment[name] ?? [];
      if (this.#member === member) for (const partition of member.assigned) this.#place(partition);
    });
    try {
      await consumer.connect();
      await consumer.subscribe({ topics: [name], fromBeginning: true });
      const running = consumer.run({
        autoCommit: false,
        eachBatch: async (fetch) => {
          if (this.#member !== member || fetch.isStale()) return;
          this.#followers.get(fetch.batch.partition)?.take(fetch.batch);
          this.throttle(fetch.batch.partition);
        },
      });
      this.#member = member;
      await running;
      // `run` resolves even when the broker has refused the group.
      if (crash !== undefined) throw crash;
    } catch (error) {
      this.#member = undefined;
      const failure = this.#topic.explain(error);
      this.#failAll(failure);
      await consumer.disconnect();
      throw failure;
    }
  }

  async #leave(): Promise<void> {
    const member = this.#member;
    this.#member = undefined;
    await member?.consumer.disconnect().catch(() => {});
  }

  #failAll(error: Error): void {
    for (const follower of this.#followers.values()) follower.fail(error);
    this.#followers.clear();
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    const running = this.#turn.then(work);
    this.#turn = running.catch(() => {});
    return running;
  }
}
