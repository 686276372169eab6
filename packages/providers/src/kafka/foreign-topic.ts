import { messageOf, ProviderConfigError, QuernError, StorageError } from "@quern/core/errors";
import type { Admin } from "kafkajs";
import type { Requests } from "./requests.ts";

export interface Offsets {
  /** The oldest that is kept. */
  readonly low: number;
  /** The next to be written. */
  readonly high: number;
}

/** KafkaJS wraps the broker's error once for each layer that has retried. */
function rootOf(error: unknown): unknown {
  const cause = (error as Error | undefined)?.cause;
  return cause === undefined || cause === null ? error : rootOf(cause);
}

/** A topic that another system owns. Quern never creates it. */
export class ForeignTopic {
  readonly name: string;
  readonly #admin: Admin;
  readonly #requests: Requests;

  constructor(name: string, admin: Admin, requests: Requests) {
    this.name = name;
    this.#admin = admin;
    this.#requests = requests;
  }

  async partitions(): Promise<number[]> {
    const { topics } = await this.#ask(() => this.#admin.fetchTopicMetadata({ topics: [this.name] }));
    return topics.flatMap(({ partitions }) => partitions.map(({ partitionId }) => partitionId)).sort((a, b) => a - b);
  }

  async offsets(partition: number): Promise<Offsets> {
    const all = await this.#ask(() => this.#admin.fetchTopicOffsets(this.name));
    const found = all.find((each) => each.partition === partition);
    if (found === undefined) throw new StorageError(`The Kafka topic "${this.name}" has no partition ${partition}.`);
    return { low: Number(found.low), high: Number(found.high) };
  }

  explain(error: unknown): Error {
    if (error instanceof QuernError) return error;
    const root = rootOf(error) as { readonly type?: string; readonly name?: string } | undefined;
    if (root?.type === "UNKNOWN_TOPIC_OR_PARTITION") {
      return new ProviderConfigError(
        `Kafka has no topic "${this.name}". Check the name, or create the topic: Quern does not.`,
      );
    }
    const remedy =
      root?.name === "KafkaJSNotImplemented"
        ? "KafkaJS has only gzip built in: add the codec to its CompressionCodecs before the silo starts."
        : "Check the brokers, and what this user may do.";
    return new StorageError(`The Kafka topic "${this.name}" cannot be used: ${messageOf(root)}. ${remedy}`);
  }

  #ask<Result>(send: () => Promise<Result>): Promise<Result> {
    return this.#requests.runInTurn(send).catch((error: unknown) => Promise.reject(this.explain(error)));
  }
}
