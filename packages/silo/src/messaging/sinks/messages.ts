import type { GrainKey } from "@quern/core/contracts";
import { InvalidArgumentError, RecordTooLargeError } from "@quern/core/errors";
import type { SinkMessage } from "@quern/core/stores";
import type { EncodedEvent } from "@quern/core/streams";

/** A record key is JSON, with its fields in order and its bigints as text. */
export function textOfKey(key: GrainKey): string {
  if (typeof key !== "object") return String(key);
  return JSON.stringify(key, (_, part: unknown) => (typeof part === "bigint" ? String(part) : part));
}

export function sizeOf({ id, key, data, headers }: SinkMessage): number {
  return data.length + Buffer.byteLength(id + key + Object.entries(headers).flat().join(""));
}

/** Checks what the user's function gave. */
export function sinkMessageOf(encoded: EncodedEvent, id: string, streamKey: string, maxBytes: number): SinkMessage {
  const parts = typeof encoded === "string" || encoded instanceof Uint8Array ? { data: encoded } : encoded;
  const { data, key = streamKey, headers = {} } = parts ?? {};
  const hasTextHeaders =
    typeof headers === "object" &&
    headers !== null &&
    !(Symbol.iterator in headers) &&
    Object.values(headers).every((value) => typeof value === "string");
  if ((typeof data !== "string" && !(data instanceof Uint8Array)) || typeof key !== "string" || !hasTextHeaders) {
    throw new InvalidArgumentError(
      "encode must return text, bytes, or { data, key, headers } with text as the key and a plain object of texts as the headers. Null leaves the event out.",
    );
  }
  // Copies, since the function may fill the same buffer for the next event.
  const message = { id, key, headers: { ...headers }, data: Buffer.from(data) };
  const size = sizeOf(message);
  if (size <= maxBytes) return message;
  throw new RecordTooLargeError(
    `The message takes ${size} bytes, and the sink takes at most ${maxBytes}. Write a reference to the data.`,
  );
}
