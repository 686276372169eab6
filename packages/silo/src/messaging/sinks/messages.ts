import type { GrainKey } from "@quern/core/contracts";
import { InvalidArgumentError, RecordTooLargeError } from "@quern/core/errors";
import type { SinkMessage } from "@quern/core/stores";
import type { EncodedEvent } from "@quern/core/streams";

/** Small enough for a target that takes one message a request to store them in time. */
const MESSAGES_IN_A_WRITE = 128;
const BYTES_IN_A_WRITE = 512 * 1024;

/** A record key is JSON, with its fields in order and its bigints as text. */
export function textOfKey(key: GrainKey): string {
  if (typeof key !== "object") return String(key);
  return JSON.stringify(key, (_, part: unknown) => (typeof part === "bigint" ? String(part) : part));
}

function sizeOf({ id, key, data, headers }: SinkMessage): number {
  return data.length + Buffer.byteLength(id + key + Object.entries(headers).flat().join(""));
}

/** Checks what the user's function gave. */
export function sinkMessageOf(encoded: EncodedEvent, id: string, streamKey: string, maxBytes: number): SinkMessage {
  const parts = typeof encoded === "string" || encoded instanceof Uint8Array ? { data: encoded } : encoded;
  const { data, key = streamKey, headers = {} } = parts ?? {};
  const hasTextHeaders =
    typeof headers === "object" &&
    headers !== null &&
    Object.values(headers).every((value) => typeof value === "string");
  if ((typeof data !== "string" && !(data instanceof Uint8Array)) || typeof key !== "string" || !hasTextHeaders) {
    throw new InvalidArgumentError(
      "encode must return text, bytes, or { data, key, headers } with text for the last two. Null leaves the event out.",
    );
  }
  const message = { id, key, headers, data: typeof data === "string" ? Buffer.from(data) : data };
  const size = sizeOf(message);
  if (size <= maxBytes) return message;
  throw new RecordTooLargeError(
    `The message takes ${size} bytes, and the sink takes at most ${maxBytes}. Write a reference to the data.`,
  );
}

export function* writesOf(messages: readonly SinkMessage[]): Generator<SinkMessage[]> {
  let write: SinkMessage[] = [];
  let bytes = 0;
  for (const message of messages) {
    const size = sizeOf(message);
    if (write.length >= MESSAGES_IN_A_WRITE || (write.length > 0 && bytes + size > BYTES_IN_A_WRITE)) {
      yield write;
      [write, bytes] = [[], 0];
    }
    write.push(message);
    bytes += size;
  }
  if (write.length > 0) yield write;
}
