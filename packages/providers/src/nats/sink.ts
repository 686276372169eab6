import { ProviderConfigError } from "@quern/core/errors";
import { integerOption, optionsObject, parseOptions } from "@quern/core/option-parsing";
import type { OpenSink, Sink, SinkMessage } from "@quern/core/stores";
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

/** What a header cannot hold is percent-encoded. To refuse it would hold up the stream for ever. */
function headersOf({ id, key, headers }: SinkMessage): Record<string, string> {
  // Two ids must never become one, or the server would drop a message as a repeat.
  const all = { "Nats-Msg-Id": id.replaceAll("%", "%25"), "Quern-Key": key, ...headers };
  return Object.fromEntries(
    Object.entries(all).map(([name, value]) => [
      name.replace(/[^!-9;-~]+/g, percentEncode) || "%",
      value.replace(/[\r\n]|^\s|\s$/g, percentEncode),
    ]),
  );
}

async function open(connection: Connection, { subject, maxMessageBytes }: Settings): Promise<OpenSink> {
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
          headers: headersOf(message),
        };
        await connection.run(() => connection.publish(publication));
      }
    },
    close: () => connection.close(),
  };
}

/** Writes to a JetStream subject. An event's id is its `Nats-Msg-Id`, by which the stream drops a recent repeat. */
export function natsSink(options: NatsSinkOptions): Sink {
  const settings = parseOptions("natsSink()", schema, options, ProviderConfigError);
  checkAccess("natsSink()", settings);
  return {
    kind: "nats",
    maxMessageBytes: settings.maxMessageBytes,
    open: (context) => withConnection(settings, context, (connection) => open(connection, settings)),
  };
}
