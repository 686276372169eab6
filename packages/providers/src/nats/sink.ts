import { ProviderConfigError, RecordTooLargeError } from "@quern/core/errors";
import { integerOption, optionsObject, parseOptions } from "@quern/core/option-parsing";
import type { ConnectOptions, OpenSink, Sink, SinkMessage } from "@quern/core/stores";
import * as v from "valibot";
import { keySegment } from "../cloud/index.ts";
import { type Connection, withConnection } from "./connection.ts";
import { DEFAULT_MAX_PAYLOAD, HEADER_ROOM, maxMessageBytesOf } from "./limits.ts";
import { accessEntries, checkAccess, type NatsAccess, subjectOption } from "./options.ts";

/** The options of `natsSink()`. */
export interface NatsSinkOptions extends NatsAccess {
  /** A JetStream stream must keep it. If its last word is "*", each message's key takes that place. */
  readonly subject: string;
  /** A larger event becomes a dead letter. The default, 1,020 KiB, suits a server's default `max_payload`. */
  readonly maxMessageBytes?: number;
}

const schema = optionsObject({
  ...accessEntries,
  subject: v.pipe(
    subjectOption,
    v.regex(/^[^*>]+(\.\*)?$/, 'can have no wildcard but a "*" as its last word, which stands for the key'),
  ),
  maxMessageBytes: v.optional(integerOption(1), DEFAULT_MAX_PAYLOAD - HEADER_ROOM),
});

type Settings = v.InferOutput<typeof schema>;

function percentEncode(text: string): string {
  return Buffer.from(text).toString("hex").toUpperCase().replace(/../g, "%$&");
}

/** Passed on from a source, these would make the server drop a message as a repeat, or refuse it for ever. */
const STEERS_THE_SERVER = /^Nats-(Msg-Id$|Expected-)/i;

/** What a header cannot hold is percent-encoded. */
function headersOf({ id, key, headers }: SinkMessage, owner: string): Record<string, string> {
  const given = Object.entries(headers).filter(([name]) => !STEERS_THE_SERVER.test(name));
  // Two ids must never become one, or the server would drop a message as a repeat.
  const all = {
    "Nats-Msg-Id": `${owner}/${id.replaceAll("%", "%25")}`,
    ...Object.fromEntries(given),
    "Quern-Key": key,
  };
  return Object.fromEntries(
    Object.entries(all).map(([name, value]) => [
      name.replace(/[^!-9;-~]+/g, percentEncode) || "%",
      value.replace(/[\r\n]|^\s|\s$/g, percentEncode),
    ]),
  );
}

/** JetStream stores less than 64 KiB of headers. */
const MOST_HEADER_BYTES = 60 * 1024;
/** For the names of the service and the sink, which are not known before it is opened. */
const OWNER_ROOM = 1_024;

/** Measures a message as it is sent, since escapes can make it three times as long. */
function check({ maxMessageBytes }: Settings, message: SinkMessage): void {
  const lines = Object.entries(headersOf(message, "")).map(([name, value]) => `${name}: ${value}\r\n`);
  const headerBytes = Buffer.byteLength(lines.join(""));
  const room = Math.min(MOST_HEADER_BYTES, maxMessageBytes + HEADER_ROOM - OWNER_ROOM - message.data.length);
  if (headerBytes > room)
    throw new RecordTooLargeError(
      `The NATS headers take ${headerBytes} bytes, and have room for ${room}. Shorten them.`,
    );
}

async function open(
  connection: Connection,
  { subject, maxMessageBytes }: Settings,
  { serviceId, name }: ConnectOptions,
): Promise<OpenSink> {
  // A stream drops a repeated id whatever its subject, and other sinks and services have the same event ids.
  const owner = [serviceId, name].map((part) => part.replace(/[%/]/g, percentEncode)).join("/");
  const { config } = await connection.streamFor(subject, undefined);
  const room = maxMessageBytesOf(connection, config) - HEADER_ROOM;
  if (maxMessageBytes > room) {
    throw new ProviderConfigError(
      `The NATS stream "${config.name}" has room for messages of ${Math.max(room, 0)} bytes, and "maxMessageBytes" ` +
        `is ${maxMessageBytes}. Lower it, or raise the server's max_payload and the stream's max_msg_size.`,
    );
  }
  return {
    async write(messages, { signal }) {
      // One at a time. If a later one were stored and an earlier one not, the repeat would put them out of order.
      for (const message of messages) {
        signal.throwIfAborted();
        const publication = {
          subject: subject.replace(/\*$/, () => keySegment(message.key) || "~"),
          data: message.data,
          headers: headersOf(message, owner),
        };
        await connection.run(() => connection.publish(publication));
      }
    },
    close: () => connection.close(),
  };
}

/** Writes to a JetStream subject. An event's id ends its `Nats-Msg-Id`, by which the stream drops a recent repeat. */
export function natsSink(options: NatsSinkOptions): Sink {
  const settings = parseOptions("natsSink()", schema, options, ProviderConfigError);
  checkAccess("natsSink()", settings);
  return {
    kind: "nats",
    maxMessageBytes: settings.maxMessageBytes,
    check: (message) => check(settings, message),
    open: (context) => withConnection(settings, context, (connection) => open(connection, settings, context)),
  };
}
