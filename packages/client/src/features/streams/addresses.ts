import { encodeAnyKey } from "@quern/core/contracts";
import { ConfigError, StreamTokenError } from "@quern/core/errors";
import type { ChannelDefinition, StreamDefinition } from "@quern/core/streams";
import { hashText } from "../../calling/routing/index.ts";

/** The runtime's grain that owns one partition of one provider. Its key is "provider/partition". */
export const PARTITION_GRAIN = "$stream";
export const MOST_STREAM_LOGS = 1_024;
/** The runtime's stateless grain that fans a channel's events out. */
export const BROADCAST_GRAIN = "$broadcast";

/** Names one stream or channel within its provider: "namespace/encoded key". */
export function streamIdOf(
  definition: StreamDefinition | ChannelDefinition,
  kind: string,
  key: unknown,
  maxKeyBytes: number,
): string {
  if (definition?.kind !== kind) {
    throw new ConfigError(
      `Expected the result of ${kind === "stream" ? "defineStream" : "defineChannel"}, and then a key.`,
    );
  }
  return `${definition.name}/${encodeAnyKey(definition.name, key, maxKeyBytes)}`;
}

export function splitStreamId(stream: string): { readonly namespace: string; readonly encodedKey: string } {
  const slash = stream.indexOf("/");
  return { namespace: stream.slice(0, slash), encodedKey: stream.slice(slash + 1) };
}

export function partitionKeyOf(provider: string, stream: string, logs: number): string {
  return `${provider}/${hashText(stream) % logs}`;
}

/** `partition` is still text, since a caller may have made the key up. */
export function splitPartitionKey(key: string): { readonly provider: string; readonly partition: string } {
  const slash = key.indexOf("/");
  return { provider: key.slice(0, slash), partition: key.slice(slash + 1) };
}

/** An event's place is its entry's position times this, plus its index in the entry. Part of the stored format. */
export const EVENTS_PER_ENTRY = 4096;

/** Tokens of one stream sort as text in the order of their events. */
export function tokenOf(place: number): string {
  return `1-${place.toString(16).padStart(14, "0")}`;
}

/** Where reading begins: a place, or one of the two ends. */
export type Start = number | "start" | "now";

export function startOf(from: string = "now"): Start {
  if (from === "start" || from === "now") return from;
  const place =
    typeof from === "string" && /^1-[\da-f]{14}$/.test(from) ? Number.parseInt(from.slice(2), 16) : Number.NaN;
  if (Number.isSafeInteger(place + 1)) return place + 1;
  throw new StreamTokenError('"from" must be "start", "now", or the token of an event of this stream.', {
    outcome: "not-executed",
  });
}
