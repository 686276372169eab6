import { messageOf, ProviderConfigError, QuernError, StorageError } from "@quern/core/errors";
import type { AdminClient, Offsets } from "./admin-client.ts";

/** KafkaJS wraps the broker's error once for each layer that has retried. */
function rootOf(error: unknown): unknown {
  const cause = (error as Error | undefined)?.cause;
  return cause === undefined || cause === null ? error : rootOf(cause);
}

/** A topic that another system owns. Quern never creates it. */
export class ForeignTopic {
  readonly name: string;
  readonly #admin: AdminClient;

  constructor(name: string, admin: AdminClient) {
    this.name = name;
    this.#admin = admin;
  }

  async partitions(): Promise<number[]> {
    const { topics } = await this.#explained(
      this.#admin.ask((admin) => admin.fetchTopicMetadata({ topics: [this.name] })),
    );
    return topics.flatMap(({ partitions }) => partitions.map(({ partitionId }) => partitionId)).sort((a, b) => a - b);
  }

  async offsets(partition: number): Promise<Offsets> {
    const found = await this.#explained(this.#admin.offsets(this.name, partition));
    if (found === undefined) throw new StorageError(`The Kafka topic "${this.name}" has no partition ${partition}.`);
    return found;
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

  #explained<Result>(asking: Promise<Result>): Promise<Result> {
    return asking.catch((error: unknown) => Promise.reject(this.explain(error)));
  }
}
