import { partitionKeyOf, streamIdOf } from "@quern/client/features/streams";
import type { SeededRandom } from "../../../world/index.ts";
import type { RowSupport } from "../watched-storage.ts";
import { Numbers } from "./contracts.ts";

/** How one subscriber's handler is written. */
export interface Style {
  readonly commits: boolean;
  readonly takesBatches: boolean;
  /** The chances that it sleeps, that it throws once, and that it throws on an event until it is mended. */
  readonly sleeping: number;
  readonly throwing: number;
  readonly choking: number;
  /** An activation that begins between these times has no handler, and leaves at the second. */
  readonly deafMs: readonly [from: number, to: number];
}

/** What a seed's application is like. */
export interface Habits {
  readonly rows: RowSupport;
  readonly isQueue: boolean;
  readonly logs: number;
  readonly keptSubscribers: number;
  readonly retentionMs: number;
  readonly maxAttempts: number;
  /** The streams' keys. */
  readonly keys: readonly string[];
  /** How many explicit subscribers come and go, and how many more the first stream has. */
  readonly regulars: number;
  readonly crowd: number;
  readonly hasImplicit: boolean;
  /** Only one host has the subscribers' types, so nobody stands in while it is down. */
  readonly hasOneHome: boolean;
  readonly isReentrant: boolean;
  readonly idleMs: number;
  readonly outboxes: number;
  readonly hasSource: boolean;
  /** The chances that a step changes a subscription, and that it deletes a stream. */
  readonly churn: number;
  readonly deleting: number;
  /** The share of the subscribers that are slow, throw or have no handler. */
  readonly troubled: number;
}

/** Longer than any run, with its clocks' errors. */
export const LONG_RETENTION_MS = 3_600_000;

export function streamIdOfKey(key: string): string {
  return streamIdOf(Numbers, "stream", key, 1_024);
}

/** Often all in one log, where they can get in each other's way. */
function drawKeys(random: SeededRandom, logs: number): string[] {
  const count = random.chance(0.1) ? 12 : random.integer(1, 3);
  const logOf = (key: string): string => partitionKeyOf("default", streamIdOfKey(key), logs);
  const areTogether = random.chance(0.6);
  const keys: string[] = [];
  for (let index = 0; keys.length < count; index++)
    if (!areTogether || logOf(`s${index}`) === logOf("s0")) keys.push(`s${index}`);
  return keys;
}

/** Mostly small, since a seed's cost grows with its deliveries. */
function drawCrowd(random: SeededRandom): number {
  if (random.chance(0.02)) return random.integer(100, 400);
  return random.chance(0.25) ? random.integer(10, 50) : 0;
}

export function drawStyle(random: SeededRandom, { troubled }: Habits): Style {
  const has = (): boolean => random.chance(troubled);
  const deafAt = random.pick([0, random.between(0, 10_000)]);
  return {
    commits: random.chance(0.6),
    takesBatches: random.chance(0.4),
    sleeping: has() ? random.pick([0.05, 0.3]) : 0,
    throwing: has() ? random.pick([0.03, 0.2]) : 0,
    choking: has() ? 0.04 : 0,
    deafMs: [deafAt, deafAt + (has() ? random.magnitude(1_000, 30_000) : 0)],
  };
}

export function drawHabits(random: SeededRandom): Habits {
  const logs = random.chance(0.12) ? random.integer(17, 40) : 16;
  return {
    rows: random.pick(["ample", "ample", "tight", "none"] as const),
    isQueue: random.chance(0.08),
    logs,
    keptSubscribers: random.pick([4, 8, 32, 8_192]),
    retentionMs: random.pick([LONG_RETENTION_MS, LONG_RETENTION_MS, 2_000, 10_000]),
    maxAttempts: random.pick([1, 2, 4]),
    keys: drawKeys(random, logs),
    regulars: random.integer(1, 8),
    crowd: drawCrowd(random),
    hasImplicit: random.chance(0.75),
    hasOneHome: random.chance(0.25),
    isReentrant: random.chance(0.3),
    idleMs: random.pick([2_000, 600_000]),
    outboxes: random.pick([0, 1, 3, 40]),
    hasSource: random.chance(0.15),
    churn: random.pick([0.05, 0.2, 0.4]),
    deleting: random.pick([0, 0, 0.01, 0.04]),
    troubled: random.pick([0, 0.2, 0.5]),
  };
}
