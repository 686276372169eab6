import type { SeededRandom } from "../../../world/index.ts";
import type { RowSupport } from "../watched-storage.ts";

/** How one grain type is written. */
export interface Style {
  readonly isReentrant: boolean;
  /** The states that it opens only inside its handlers. */
  readonly lazy: "none" | "side" | "both";
  readonly idleMs: number;
  /** The chance that a handler ends with `deactivateOnIdle`. */
  readonly leaving: number;
  /** Its `onActivate` throws between these times. */
  readonly brokenMs: readonly [from: number, to: number];
}

/** What a seed's application is like. */
export interface Habits {
  readonly rows: RowSupport;
  readonly sender: Style;
  readonly receiver: Style;
  /** How many senders there are beside the regular ones. They all send to one receiver. */
  readonly crowd: number;
  /** How many commits send hundreds of messages. */
  readonly bursts: number;
  /** How many handlers take minutes. */
  readonly slowJobs: number;
  /** The chance that a handler throws. */
  readonly throwing: number;
  /** With the default of an hour, no handler throws for good. */
  readonly retryForMs: number | undefined;
  readonly maxAttempts: number;
}

function drawStyle(random: SeededRandom): Style {
  const brokenAt = random.between(0, 15_000);
  return {
    isReentrant: random.chance(0.35),
    lazy: random.pick(["none", "none", "side", "both"] as const),
    idleMs: random.pick([500, 600_000]),
    leaving: random.pick([0, 0, 0.05, 0.5]),
    brokenMs: [brokenAt, brokenAt + (random.chance(0.15) ? random.magnitude(500, 30_000) : 0)],
  };
}

/** Mostly small, since a seed's cost grows with its messages. */
function drawCrowd(random: SeededRandom, rows: RowSupport): number {
  // Without rows, each write holds every sender's mark.
  if (random.chance(0.015)) return rows === "none" ? 300 : random.integer(1_100, 2_500);
  return random.chance(0.2) ? random.integer(10, 50) : 0;
}

export function drawHabits(random: SeededRandom): Habits {
  const rows = random.pick(["ample", "ample", "tight", "none"] as const);
  return {
    rows,
    sender: drawStyle(random),
    receiver: drawStyle(random),
    crowd: drawCrowd(random, rows),
    bursts: random.chance(0.08) ? random.integer(1, 2) : 0,
    slowJobs: random.chance(0.07) ? random.integer(1, 2) : 0,
    throwing: random.pick([0, 0.05, 0.2]),
    retryForMs: random.pick([undefined, 1, 500, 3_000]),
    maxAttempts: random.pick([1, 2, 4]),
  };
}
