import { ProviderConfigError } from "@quern/core/errors";
import { optionsObject, parseOptions } from "@quern/core/option-parsing";
import type { ConnectOptions, LogSource, OpenLogSource } from "@quern/core/stores";
import * as v from "valibot";
import { type Connection, withConnection } from "./connection.ts";
import { accessEntries, checkAccess, type NatsAccess, streamNameOption, subjectOption } from "./options.ts";
import { packPosition } from "./position.ts";
import { SubjectCursor } from "./subject-cursor.ts";

/** The options of `natsSource()`. */
export interface NatsSourceOptions extends NatsAccess {
  /** It may have wildcards. A message's own subject is its `key`. */
  readonly subject: string;
  /** The JetStream stream to read; by default the one that keeps the subject. */
  readonly stream?: string;
}

const schema = optionsObject({ ...accessEntries, subject: subjectOption, stream: v.optional(streamNameOption) });

type Settings = v.InferOutput<typeof schema>;

async function open(connection: Connection, settings: Settings, context: ConnectOptions): Promise<OpenLogSource> {
  const { subject } = settings;
  const { name: stream, retention } = (await connection.streamFor(subject, settings.stream)).config;
  if (retention !== "limits") {
    throw new ProviderConfigError(
      `The NATS stream "${stream}" has the retention "${retention}", so it removes what has been read, and cannot be ` +
        'read again after a crash. A source needs a stream with the retention "limits".',
    );
  }
  return {
    partitions: async () => [stream],
    async end() {
      const { last_seq: sequence, last_ts } = (await connection.streamFor(subject, stream)).state;
      return sequence === 0 ? undefined : packPosition({ sequence, timeMs: Math.max(Date.parse(last_ts), 0) });
    },
    cursor: (_partition, after) => SubjectCursor.open({ connection, stream, subject, context }, after),
    close: () => connection.close(),
  };
}

/** Reads a JetStream subject that another system writes. Its stream is the one partition. */
export function natsSource(options: NatsSourceOptions): LogSource {
  const settings = parseOptions("natsSource()", schema, options, ProviderConfigError);
  checkAccess("natsSource()", settings);
  return {
    kind: "nats",
    type: "log",
    open: (context) => withConnection(settings, context, (connection) => open(connection, settings, context)),
  };
}
