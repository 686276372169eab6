import { StorageError } from "@quern/core/errors";
import type { OpenOptions } from "@quern/core/stores";
import type { Kafka, SASLOptions } from "kafkajs";
import { loadDriver } from "../drivers/index.ts";
import type { AccessSettings } from "./options.ts";

/** Brokers and Event Hubs take about 1 MB in a batch, unless they are told otherwise. */
export const MAX_BATCH_BYTES = 900 * 1024;

/** For the producer and the consumer alike. */
export const CLIENT_CONFIG = {
  // A deleted topic would come back with its offsets at 0, behind every saved position, where no event is delivered.
  allowAutoTopicCreation: false,
  // Event Hubs asks for less than 240 seconds, and KafkaJS's default is 300.
  metadataMaxAge: 180_000,
} as const;

export function closedError(): StorageError {
  return new StorageError("The connection to Kafka has been closed.");
}

export async function clientFor(
  { client, brokers = [], ssl, sasl, timeoutMs }: AccessSettings,
  { log }: Pick<OpenOptions, "log">,
): Promise<Kafka> {
  if (client !== undefined) return client as Kafka;
  const { default: driver } = await loadDriver("kafkajs", () => import("kafkajs"));
  return new driver.Kafka({
    clientId: "quern",
    brokers: [...brokers],
    ssl,
    ...(sasl && { sasl: sasl as SASLOptions }),
    connectionTimeout: timeoutMs,
    requestTimeout: timeoutMs,
    retry: { retries: 3, initialRetryTime: 100, maxRetryTime: 2_000 },
    logLevel: driver.logLevel.WARN,
    logCreator: () => (entry) => log.debug({ from: "kafkajs" }, entry.log.message),
  });
}
