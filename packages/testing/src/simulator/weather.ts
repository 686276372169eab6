import type { MembershipOptions } from "@quern/silo";
import { SeededRandom } from "../world/index.ts";
import { FAULTS } from "./faults/all.ts";
import type { Fault } from "./faults/stage.ts";
import { type Trial, TRIALS } from "./trials.ts";

/** What a seed does to its cluster: a storm of random faults, or one hardship with a promise of its own. */
export type Ordeal =
  | { readonly is: "storm"; readonly faults: readonly Fault[]; readonly forMs: number }
  | { readonly is: "trial"; readonly trial: Trial };

/** All that a seed draws apart from its workload. */
export interface Weather {
  readonly silos: number;
  readonly membership: Partial<MembershipOptions>;
  readonly usesDirectoryStore: boolean;
  readonly ordeal: Ordeal;
}

const WEATHER_STREAM = 1;
/** A lease that outlasts the suspicion, so that an evicted silo's may still run. */
const LONG_LEASE = { leaseMs: 6_000, heartbeatMs: 1_000 };

/** Mostly few, since a seed's cost grows with them. */
function drawSilos(random: SeededRandom): number {
  return random.chance(0.08) ? random.integer(6, 12) : random.pick([1, 1, 2, 2, 3, 3, 3, 4, 5]);
}

function drawOrdeal(random: SeededRandom): Ordeal {
  if (random.chance(0.2)) return { is: "trial", trial: random.pick(TRIALS) };
  // Each seed draws on a few kinds only, so that rare combinations come up often enough.
  const isGentle = random.chance(0.3);
  const share = isGentle ? 0.7 : random.pick([0.15, 0.3, 0.6]);
  const allowed = FAULTS.filter((fault) => fault.isGentle || !isGentle);
  const drawn = allowed.filter(() => random.chance(share));
  const faults = drawn.length > 0 ? drawn : [random.pick(allowed)];
  // A wall clock that is set back around a suspend hides it, and leaves the silo no clock to tell by.
  const suspends = faults.some(({ name }) => name === "suspend");
  return {
    is: "storm",
    faults: faults.filter(({ name }) => !suspends || name !== "clock skew"),
    forMs: random.chance(0.1) ? 40_000 : 12_000,
  };
}

/** It costs nothing, so a search can pass over the seeds that lack what it needs. */
export function weatherOf(seed: number): Weather {
  const random = new SeededRandom(seed, WEATHER_STREAM);
  const ordeal = drawOrdeal(random);
  const { fewestSilos = 1, mostSilos = 12, lease = "any" } = ordeal.is === "trial" ? ordeal.trial : {};
  return {
    silos: Math.min(mostSilos, Math.max(fewestSilos, drawSilos(random))),
    membership: lease === "long" || (lease === "any" && random.chance(0.25)) ? LONG_LEASE : {},
    usesDirectoryStore: random.chance(0.15),
    ordeal,
  };
}
