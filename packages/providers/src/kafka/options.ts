import { durationOption, integerOption, optionsObject } from "@quern/core/option-parsing";
import * as v from "valibot";

/** The options of `kafka()`. Give `brokers` or `client`. */
export interface KafkaOptions {
  /** Each "host:port". */
  readonly brokers?: readonly string[];
  readonly ssl?: boolean;
  /** For Azure Event Hubs: the mechanism "plain", the user "$ConnectionString", and the connection string as password. */
  readonly sasl?: {
    readonly mechanism: "plain" | "scram-sha-256" | "scram-sha-512";
    readonly username: string;
    readonly password: string;
  };
  /** A KafkaJS `Kafka`, or an object of the same shape. */
  readonly client?: object;
  /** Default "quern-streams". It is created if the broker allows that. */
  readonly topic?: string;
  /** How many of the topic's partitions are used; default 4. Saved positions point into them, so never change it. */
  readonly partitions?: number;
  /** Default 10,000. */
  readonly timeoutMs?: number;
}

/** Validates `KafkaOptions`. */
export const kafkaOptionsSchema = v.pipe(
  optionsObject({
    brokers: v.optional(
      v.pipe(
        v.array(v.pipe(v.string(), v.regex(/^\S+:\d+$/, 'must be "host:port"'))),
        v.minLength(1, "must name a broker"),
      ),
    ),
    ssl: v.optional(v.boolean(), false),
    sasl: v.optional(
      optionsObject({
        mechanism: v.picklist(["plain", "scram-sha-256", "scram-sha-512"]),
        username: v.string(),
        password: v.string(),
      }),
    ),
    client: v.optional(
      v.custom<object>(
        (value) => typeof (value as { producer?: unknown })?.producer === "function",
        "must be a Kafka from kafkajs",
      ),
    ),
    topic: v.optional(
      v.pipe(v.string(), v.regex(/^[\w.-]{1,249}$/, 'must be 1 to 249 letters, digits and "._-"')),
      "quern-streams",
    ),
    partitions: v.optional(integerOption(1, 16), 4),
    timeoutMs: v.optional(durationOption(), 10_000),
  }),
  v.check(
    ({ brokers, client }) => (brokers === undefined) !== (client === undefined),
    'must have "brokers" or "client", not both',
  ),
);

export type KafkaSettings = v.InferOutput<typeof kafkaOptionsSchema>;
