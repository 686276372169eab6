import { StorageError } from "@quern/core/errors";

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
