import {
  type CallingOptions,
  type CallLimits,
  callingEntries,
  callLimitEntries,
} from "@quern/client/calling/calling-host";
import { durationOption, integerOption, nameOption, optionsObject } from "@quern/core/option-parsing";
import { MOST_STREAM_LOGS } from "@quern/client/features/streams";
import { STREAM_PARTITIONS } from "@quern/core/stores";
import * as v from "valibot";
import { durationOrNever } from "../../grains/catalog/index.ts";
import { type MembershipOptions, membershipOptions } from "../../cluster/membership/index.ts";
import { type VersioningOptions, versioningOptions } from "../../grains/placement/index.ts";

/** Past one of these, a silo refuses at once and names the limit. */
export interface SiloLimits extends CallLimits {
  /** Calls that wait for one grain; default 50,000. */
  readonly maxMailboxLength?: number;
  /** Calls that wait for all the silo's grains; default 200,000. */
  readonly maxQueuedCalls?: number;
  /** The memory of the calls that wait for one grain, and again of those that it runs; default a quarter of the next. */
  readonly maxMailboxBytes?: number;
  /** The memory of all the calls that wait or run in the silo; default a quarter of the heap limit. */
  readonly maxQueuedBytes?: number;
  /** Turns that one activation runs at once; default `maxMailboxLength`. */
  readonly maxRunningTurns?: number;
  /** Connected clients; default 10,000. */
  readonly maxConnections?: number;
}

/** For every stream provider of a silo. Give every silo the same. */
export interface StreamOptions {
  /** How long events can be rewound to; default 7 days. An event that a grain has yet to get is kept longer. */
  readonly retentionMs?: number;
  /** How often a handler may fail on an event before it becomes a dead letter; default 8, over about 20 s. */
  readonly maxAttempts?: number;
  /** An event is tried for at least this long, whatever `maxAttempts` says; default 0. It may be `Infinity`. */
  readonly retryForMs?: number;
  /**
   * How many logs a provider gets when it is first used, from 16 (the default) to 1,024. One silo serves each. A provider
   * that has been used keeps its number.
   */
  readonly logs?: number;
}

/** How long each state remembers the keys of its commits. Whichever is reached first forgets the oldest. */
export interface IdempotencyOptions {
  /** Default 24 hours. */
  readonly windowMs?: number;
  /** By default there is no limit on a back end with rows, and 1,000 on others, where every write includes them. */
  readonly maxKeys?: number;
}

/** For the messages of commits. */
export interface OutboxOptions {
  /**
   * How long a message that its receiver refuses is tried, before it becomes a dead letter; default 1 hour. Later
   * messages to that receiver wait meanwhile. `Infinity` keeps their order at any price.
   */
  readonly retryForMs?: number;
}

/** What `siloBuilder` takes. */
export interface SiloOptions extends CallingOptions {
  /** Stored data belongs to this, and outlives any cluster; default "default". */
  readonly serviceId?: string;
  /** The address to listen on; default "127.0.0.1". */
  readonly host?: string;
  /** Default 0, which picks a free port. */
  readonly port?: number;
  /** The host that others connect to, if that is not `host`. It is required when listening on all addresses. */
  readonly advertisedHost?: string;
  /** Allows listening beyond loopback with no TLS. Anyone who can reach the port then controls the cluster. */
  readonly insecureAllowPlaintext?: boolean;
  /** Labels for placement filters, such as `{ zone: "eu" }`. */
  readonly metadata?: Readonly<Record<string, string>>;
  /** For grain types that set none; default 15 minutes. */
  readonly idleMs?: number;
  /** Past this many, the coldest activations are shed. By default only the heap limits them. */
  readonly maxActivations?: number;
  /** Whether grains move to a silo that has joined; default true. */
  readonly rebalance?: boolean;
  /** An evicted silo joins again as a new generation, in place of stopping; default false. */
  readonly rejoin?: boolean;
  /** Clients get no stack traces, and no text of an error whose class is not registered. */
  readonly hideErrorDetails?: boolean;
  /** Default 30,000. */
  readonly activationTimeoutMs?: number;
  /** After this long, a turn that holds up others is aborted and its activation is replaced; default 2 hours. */
  readonly maxTurnMs?: number;
  /** For `onDeactivate`, which starts once the turns have ended; default 10,000. */
  readonly deactivationTimeoutMs?: number;
  /** How long a call waits behind its own chain before it fails; default 2,000. */
  readonly deadlockGraceMs?: number;
  /** The deadline of each call to a store; default 10,000. */
  readonly storageTimeoutMs?: number;
  /** For each step of a start; default 90,000. */
  readonly startTimeoutMs?: number;
  /** For each step of a stop; default 25,000. */
  readonly stopTimeoutMs?: number;
  readonly membership?: Partial<MembershipOptions>;
  readonly versioning?: VersioningOptions;
  readonly streams?: StreamOptions;
  readonly idempotency?: IdempotencyOptions;
  readonly outbox?: OutboxOptions;
  /** A transaction that has not committed this long after taking a lock loses it; default 10,000. */
  readonly transactionTimeoutMs?: number;
  readonly limits?: SiloLimits;
}

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;

const patience = v.union(
  [v.literal(Number.POSITIVE_INFINITY), durationOption(0)],
  "must be a number of milliseconds, at least 0, or Infinity",
);

const host = v.pipe(
  v.string(),
  v.regex(
    /^(?:[\w.-]+|\[?[\da-f]*:[\da-f.]*:[\da-f:.%\w]*\]?)$/i,
    "must be a host name or an IP address, with no port",
  ),
  v.transform((text) => text.replace(/^\[(.*)\]$/, "$1")),
);

export const siloOptionsSchema = optionsObject({
  ...callingEntries,
  serviceId: v.optional(nameOption, "default"),
  host: v.optional(host, "127.0.0.1"),
  port: v.optional(integerOption(0, 65_535), 0),
  advertisedHost: v.optional(host),
  insecureAllowPlaintext: v.optional(v.boolean(), false),
  metadata: v.optional(v.record(nameOption, v.pipe(v.string(), v.maxLength(256))), {}),
  idleMs: v.optional(durationOption(), 15 * 60_000),
  maxActivations: v.optional(integerOption(1), Number.MAX_SAFE_INTEGER),
  rebalance: v.optional(v.boolean(), true),
  rejoin: v.optional(v.boolean(), false),
  hideErrorDetails: v.optional(v.boolean(), false),
  activationTimeoutMs: v.optional(durationOption(), 30_000),
  maxTurnMs: v.optional(durationOrNever, 2 * 3_600_000),
  deactivationTimeoutMs: v.optional(durationOption(), 10_000),
  deadlockGraceMs: v.optional(durationOption(), 2_000),
  storageTimeoutMs: v.optional(durationOption(), 10_000),
  startTimeoutMs: v.optional(durationOption(), 90_000),
  stopTimeoutMs: v.optional(durationOption(), 25_000),
  membership: v.optional(membershipOptions, {}),
  versioning: v.optional(versioningOptions, {}),
  streams: v.optional(
    optionsObject({
      retentionMs: v.optional(durationOption(), 7 * DAY_MS),
      maxAttempts: v.optional(integerOption(1), 8),
      retryForMs: v.optional(patience, 0),
      logs: v.optional(integerOption(STREAM_PARTITIONS, MOST_STREAM_LOGS), STREAM_PARTITIONS),
    }),
    {},
  ),
  idempotency: v.optional(
    optionsObject({ windowMs: v.optional(durationOption(), DAY_MS), maxKeys: v.optional(integerOption(1)) }),
    {},
  ),
  outbox: v.optional(optionsObject({ retryForMs: v.optional(patience, HOUR_MS) }), {}),
  transactionTimeoutMs: v.optional(durationOption(), 10_000),
  limits: v.optional(
    optionsObject({
      ...callLimitEntries,
      maxMailboxLength: v.optional(integerOption(1), 50_000),
      maxQueuedCalls: v.optional(integerOption(1), 200_000),
      maxMailboxBytes: v.optional(integerOption(1)),
      maxQueuedBytes: v.optional(integerOption(1)),
      maxRunningTurns: v.optional(integerOption(1)),
      maxConnections: v.optional(integerOption(1), 10_000),
    }),
    {},
  ),
});

export type SiloSettings = v.InferOutput<typeof siloOptionsSchema>;
