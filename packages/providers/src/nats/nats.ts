import { ProviderConfigError } from "@quern/core/errors";
import { integerOption, optionsObject, parseOptions } from "@quern/core/option-parsing";
import type { BackEnd } from "@quern/core/stores";
import * as v from "valibot";
import { withConnection } from "./connection.ts";
import { accessEntries, checkAccess, type NatsAccess } from "./options.ts";
import { setUpStream } from "./setup.ts";
import { NatsStreamStore } from "./stream-store.ts";

/** The options of `nats()`. */
export interface NatsOptions extends NatsAccess {
  /** The JetStream stream that keeps the events, and the first word of their subjects; default "quern-streams". */
  readonly stream?: string;
  /** For a stream that has to be created; default 3 on a cluster, and 1 on a single server. */
  readonly replicas?: number;
  /** Whether to create the stream when it is missing; default true. */
  readonly setUp?: boolean;
}

/** Validates `NatsOptions`. */
export const natsOptionsSchema = optionsObject({
  ...accessEntries,
  stream: v.optional(
    v.pipe(v.string(), v.regex(/^[\w-]{1,64}$/, 'must be 1 to 64 letters, digits, "_" and "-"')),
    "quern-streams",
  ),
  replicas: v.optional(integerOption(1, 5)),
  setUp: v.optional(v.boolean("must be true or false"), true),
});

/**
 * Streams on NATS JetStream. It needs the packages `@nats-io/jetstream` and `@nats-io/transport-node`, and a storage
 * provider for the subscriptions.
 */
export function nats(options: NatsOptions): BackEnd {
  const settings = parseOptions("nats()", natsOptionsSchema, options, ProviderConfigError);
  checkAccess("nats()", settings);
  return {
    kind: "nats",
    roles: ["streams"],
    open: (context) =>
      withConnection(settings, context, async (connection) => {
        const { maxMessageBytes } = await setUpStream(connection, settings, context.log);
        return {
          streams: new NatsStreamStore(connection, settings.stream, maxMessageBytes),
          close: () => connection.close(),
        };
      }),
  };
}
