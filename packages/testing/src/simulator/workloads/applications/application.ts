import type { Placement, SiloOptions } from "@quern/silo";
import type { SeededRandom } from "../../../world/index.ts";

const TRAITS = [
  "filters",
  "validators",
  "one-way calls",
  "re-entrant grains",
  "stateless grains",
  "timers",
  "streaming",
  "hooks that call",
  "odd throws",
  "impatient callers",
  "idempotent calls",
  "poison",
  "endless turns",
  "housekeeping",
  "tight limits",
] as const;

export type Trait = (typeof TRAITS)[number];

/** The kind of program that one seed runs. */
export interface Application {
  readonly traits: ReadonlySet<Trait>;
  /** Of the turns that end. */
  readonly longestTurnMs: number;
  readonly maxTurnMs: number;
  readonly grains: number;
  readonly placement: Placement;
  readonly options: SiloOptions;
}

export const TIGHT_LIMITS = {
  maxMailboxLength: 12,
  maxQueuedCalls: 30,
  maxMailboxBytes: 100_000,
  maxQueuedBytes: 250_000,
  maxRunningTurns: 24,
} as const;
export const FEW_ACTIVATIONS = 8;
export const HOOK_TIMEOUT_MS = 10_000;
export const ONE_WAY_TIMEOUT_MS = 5_000;
const DEFAULT_MAX_TURN_MS = 7_200_000;
/** A silo rebalances only if it has twenty grains. */
const ENOUGH_TO_REBALANCE = 60;

export function drawApplication(random: SeededRandom): Application {
  const share = random.pick([0.15, 0.35, 0.6]);
  const traits = new Set(TRAITS.filter(() => random.chance(share)));
  const longestTurnMs = random.chance(0.06) ? 150_000 : random.pick([0, 300, 3_000, 8_000, 20_000, 20_000]);
  // A turn's time includes its filters, which its record does not, so there it must be too long for a pause to reach.
  const spareMs = traits.has("filters") || traits.has("validators") ? 300_000 : 8_000;
  const maxTurnMs = random.chance(0.04) ? DEFAULT_MAX_TURN_MS : longestTurnMs + spareMs;
  const sheds = traits.has("tight limits") || (traits.has("housekeeping") && random.chance(0.4));
  return {
    traits,
    longestTurnMs,
    maxTurnMs,
    grains: random.chance(0.15) ? ENOUGH_TO_REBALANCE : random.integer(2, 10),
    placement: random.pick(["default", "default", "random", "prefer-local"] as const),
    options: {
      rejoin: random.chance(0.3),
      deactivationTimeoutMs: HOOK_TIMEOUT_MS,
      ...(maxTurnMs !== DEFAULT_MAX_TURN_MS && { maxTurnMs }),
      ...(random.chance(0.3) && { idleMs: random.pick([200, 2_000]) }),
      ...(sheds && { maxActivations: FEW_ACTIVATIONS }),
      ...(traits.has("tight limits") && { limits: TIGHT_LIMITS }),
    },
  };
}
