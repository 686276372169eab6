import { messageOf, ProviderConfigError, StorageError } from "@quern/core/errors";
import { parseOptions } from "@quern/core/option-parsing";
import type { BackEnd, OpenBackEnd, OpenOptions } from "@quern/core/stores";
import type { Admin } from "kafkajs";
import { AdminClient } from "./admin-client.ts";
import { CLIENT_CONFIG, clientFor } from "./clients.ts";
import { type KafkaOptions, type KafkaSettings, kafkaOptionsSchema } from "./options.ts";
import { Requests } from "./requests.ts";
import { KafkaStreamStore } from "./stream-store.ts";
import { TopicReader } from "./topic-reader.ts";

async function checkTopic(admin: Admin, { topic, partitions }: KafkaSettings): Promise<void> {
  // Event Hubs and locked-down clusters refuse this, and then the topic must be there already.
  await admin.createTopics({ topics: [{ topic, numPartitions: partitions }], waitForLeaders: true }).catch(() => {});
  const count = (await admin.fetchTopicOffsets(topic)).length;
  if (count >= partitions) return;
  throw new ProviderConfigError(
    `The Kafka topic "${topic}" has ${count} partitions, and the option "partitions" is ${partitions}. Lower it, or add some.`,
  );
}

async function open(settings: KafkaSettings, context: OpenOptions): Promise<OpenBackEnd> {
  const client = await clientFor(settings, context);
  const requests = new Requests();
  const admin = new AdminClient(client, requests);
  // Every record names its partition.
  const producer = client.producer({
    ...CLIENT_CONFIG,
    createPartitioner:
      () =>
      ({ message }) =>
        message.partition ?? 0,
  });
  const reader = new TopicReader(client, settings, context);
  const streams = new KafkaStreamStore(settings, { producer, admin, reader, requests });
  const close = async (): Promise<void> => {
    await Promise.allSettled([requests.finish(), reader.close()]);
    await Promise.allSettled([producer.disconnect(), admin.disconnect()]);
  };
  try {
    await producer.connect();
    await admin.ask((connected) => checkTopic(connected, settings));
  } catch (cause) {
    await close();
    if (cause instanceof ProviderConfigError) throw cause;
    throw new StorageError(
      `Kafka cannot be used: ${messageOf(cause)}. Check the brokers, and that the topic "${settings.topic}" exists.`,
    );
  }
  return { streams, close };
}

/** Streams on Kafka or Azure Event Hubs. It needs the package `kafkajs`, and a storage provider for the subscriptions. */
export function kafka(options: KafkaOptions): BackEnd {
  const settings = parseOptions("kafka()", kafkaOptionsSchema, options, ProviderConfigError);
  return { kind: "kafka", roles: ["streams"], open: (context) => open(settings, context) };
}
