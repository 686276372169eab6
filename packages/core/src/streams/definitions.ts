import * as v from "valibot";
import { checkName, nameOption, optionsObject, parseOptions } from "../option-parsing/index.ts";

declare const eventType: unique symbol;

/** A namespace of durable streams, one for each key. Make one with `defineStream`. */
export interface StreamDefinition<Event = unknown> {
  readonly kind: "stream";
  readonly name: string;
  readonly provider: string;
  readonly [eventType]?: Event;
}

/** A namespace of broadcast channels, one for each key. Make one with `defineChannel`. */
export interface ChannelDefinition<Event = unknown> {
  readonly kind: "channel";
  readonly name: string;
  readonly [eventType]?: Event;
}

const streamOptions = optionsObject({ provider: v.optional(nameOption, "default") });

/** Declares a namespace of streams. `provider` is a name given to `addStreams`; default "default". */
export function defineStream<Event>(
  name: string,
  options: { readonly provider?: string } = {},
): StreamDefinition<Event> {
  checkName("stream", name);
  return Object.freeze({ kind: "stream", name, ...parseOptions(`the stream "${name}"`, streamOptions, options) });
}

/** Declares a namespace of channels. Their events are not stored, and are delivered at most once. */
export function defineChannel<Event>(name: string): ChannelDefinition<Event> {
  checkName("channel", name);
  return Object.freeze({ kind: "channel", name });
}
