import { ProviderConfigError } from "@quern/core/errors";
import { integerOption, optionsObject, parseOptions } from "@quern/core/option-parsing";
import type { ConnectOptions, OpenSink, Sink, SinkMessage } from "@quern/core/stores";
import type { Message } from "kafkajs";
import * as v from "valibot";
import { loadDriver } from "../drivers/index.ts";
import { AdminClient } from "./admin-client.ts";
import { CLIENT_CONFIG, clientFor, MAX_BATCH_BYTES } from "./clients.ts";
import { ForeignTopic } from "./foreign-topic.ts";
import { accessEntries, type KafkaAccess, oneWayIn, topicOption } from "./options.ts";
import { Requests } from "./requests.ts";

/** The options of `kafkaSink()`. */
export interface KafkaSinkOptions extends KafkaAccess {
  /** It must exist. */
  readonly topic: string;
  /** The most in one record, and in one batch; default 900 KiB. Keep it below the topic's `max.message.bytes`. */
  readonly maxMessageBytes?: number;
}

const schema = v.pipe(
  optionsObject({
    ...accessEntries,
    topic: topicOption,
    maxMessageBytes: v.optional(integerOption(1), MAX_BATCH_BYTES),
  }),
  oneWayIn(),
);

type Settings = v.InferOutput<typeof schema>;

/** For a record's lengths, offset and time, and for each header's lengths. */
const FRAMING_BYTES = 32;

/** A broker's limit is on a whole batch. */
function batchesOf(messages: readonly SinkMessage[], maxBytes: number): Message[][] {
  const batches: Message[][] = [];
  let room = 0;
  for (const { id, key, data, headers: given } of messages) {
    const headers = { ...given, "quern-id": id };
    const texts = [key, ...Object.entries(headers).map(([name, value]) => name + value)];
    const size = texts.reduce((sum, text) => sum + Buffer.byteLength(text) + FRAMING_BYTES, data.length);
    if (size > room) {
      batches.push([]);
      room = maxBytes;
    }
    room -= size;
    batches.at(-1)?.push({ key, value: Buffer.from(data), headers });
  }
  return batches;
}

async function open(settings: Settings, context: ConnectOptions): Promise<OpenSink> {
  const { default: driver } = await loadDriver("kafkajs", () => import("kafkajs"));
  const client = await clientFor(settings, context);
  const requests = new Requests();
  const admin = new AdminClient(client, requests);
  // It puts a key in the partition where Java's client would.
  const producer = client.producer({ ...CLIENT_CONFIG, createPartitioner: driver.Partitioners.DefaultPartitioner });
  const topic = new ForeignTopic(settings.topic, admin);
  try {
    await topic.partitions();
    await producer.connect();
  } catch (error) {
    await producer.disconnect();
    throw topic.explain(error);
  } finally {
    await admin.disconnect();
  }
  return {
    async write(all, { signal }) {
      for (const messages of batchesOf(all, settings.maxMessageBytes)) {
        signal.throwIfAborted();
        await requests
          .run(() => producer.send({ topic: topic.name, acks: -1, timeout: settings.timeoutMs, messages }))
          .catch((error: unknown) => Promise.reject(topic.explain(error)));
      }
    },
    async close() {
      await requests.finish();
      await producer.disconnect();
    },
  };
}

/** Writes to a Kafka topic. A record has the message's key, and the event's id in the header "quern-id". */
export function kafkaSink(options: KafkaSinkOptions): Sink {
  const settings = parseOptions("kafkaSink()", schema, options, ProviderConfigError);
  return { kind: "kafka", maxMessageBytes: settings.maxMessageBytes, open: (context) => open(settings, context) };
}
