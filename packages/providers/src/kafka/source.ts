import { ProviderConfigError } from "@quern/core/errors";
import { optionsObject, parseOptions } from "@quern/core/option-parsing";
import type { ConnectOptions, LogSource, OpenLogSource } from "@quern/core/stores";
import * as v from "valibot";
import { AdminClient } from "./admin-client.ts";
import { clientFor } from "./clients.ts";
import { ForeignTopic } from "./foreign-topic.ts";
import { accessEntries, type KafkaAccess, oneWayIn, topicOption } from "./options.ts";
import { openCursor } from "./partition-cursor.ts";
import { Requests } from "./requests.ts";
import { TopicFeed } from "./topic-feed.ts";

/** The options of `kafkaSource()`. */
export interface KafkaSourceOptions extends KafkaAccess {
  /** It must exist. */
  readonly topic: string;
}

const schema = v.pipe(optionsObject({ ...accessEntries, topic: topicOption }), oneWayIn());

async function open(settings: v.InferOutput<typeof schema>, context: ConnectOptions): Promise<OpenLogSource> {
  const client = await clientFor(settings, context);
  const requests = new Requests();
  const admin = new AdminClient(client, requests);
  const topic = new ForeignTopic(settings.topic, admin);
  const feed = new TopicFeed(client, topic, context.random);
  const close = async (): Promise<void> => {
    await Promise.allSettled([requests.finish(), feed.close()]);
    await admin.disconnect();
  };
  try {
    await topic.partitions();
  } catch (error) {
    await close();
    throw topic.explain(error);
  }
  return {
    partitions: async () => (await topic.partitions()).map(String),
    async end(partition) {
      const { high } = await topic.offsets(Number(partition));
      return high === 0 ? undefined : String(high - 1);
    },
    cursor: (partition, after) => openCursor({ topic, feed, clock: context.clock }, Number(partition), after),
    close,
  };
}

/** Reads a Kafka topic that another system writes. A position is an offset. Aborted transactions are left out. */
export function kafkaSource(options: KafkaSourceOptions): LogSource {
  const settings = parseOptions("kafkaSource()", schema, options, ProviderConfigError);
  return { kind: "kafka", type: "log", open: (context) => open(settings, context) };
}
