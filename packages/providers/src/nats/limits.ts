import type { StreamConfig } from "@nats-io/jetstream";
import type { Connection } from "./connection.ts";

/** A server's `max_payload`, unless it is told otherwise. It counts the headers too. */
export const DEFAULT_MAX_PAYLOAD = 1024 * 1024;
/** Room for the headers that Quern adds, and for the framing of the others. */
export const HEADER_ROOM = 4 * 1024;

/** The largest message that both the server and the stream take. */
export function maxMessageBytesOf({ client }: Connection, { max_msg_size }: StreamConfig): number {
  return Math.min(client.info?.max_payload ?? DEFAULT_MAX_PAYLOAD, max_msg_size > 0 ? max_msg_size : Infinity);
}
