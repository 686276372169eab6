import { type Ring, slotOf } from "@quern/client/calling/routing";
import { type Clock, settlesWithin, sleep } from "@quern/core/environment";
import type { Activation } from "../activations/index.ts";
import type { Catalog, GrainType } from "../catalog/index.ts";
import type { ClusterRing } from "../../cluster/directory/index.ts";
import type { Placer } from "./placer.ts";

export interface RebalancerSetup {
  readonly cluster: ClusterRing;
  readonly catalog: Catalog;
  readonly placer: Placer;
  readonly clock: Clock;
}

/** Lets a rolling upgrade or a scale-out take its next step first. */
const SETTLE_MS = 5_000;
const STEP_MS = 250;
const STEPS = 80;
const SMALLEST_STEP = 4;
const LARGEST_STEP = 2_000;
/** Moving so few would even out nothing that matters. */
const FEWEST_WORTH_MOVING = 20;

function isMovable({ spec: { options }, isStateless }: GrainType): boolean {
  return !isStateless && typeof options.placement !== "function" && options.placement !== "prefer-local";
}

/** After a join, gradually moves the grains of the slots that the newcomer took over to it: an even share, with no survey. */
export class Rebalancer {
  readonly #setup: RebalancerSetup;
  readonly #newcomers = new Set<string>();
  #round = new AbortController();

  constructor(setup: RebalancerSetup) {
    this.#setup = setup;
    setup.cluster.onChange(({ ring, ringBefore }) => {
      const joined = ring.siloIds.filter((id) => !ringBefore.siloIds.includes(id));
      if (joined.length === 0 || !ringBefore.siloIds.includes(setup.cluster.self)) return;
      for (const id of joined) this.#newcomers.add(id);
      this.#round.abort();
      this.#round = new AbortController();
      void this.#rebalance(this.#round.signal);
    });
  }

  close(): void {
    this.#round.abort();
    this.#newcomers.clear();
  }

  async #rebalance(signal: AbortSignal): Promise<void> {
    const { catalog, cluster, placer, clock } = this.#setup;
    await sleep(clock, SETTLE_MS, signal);
    if (signal.aborted) return;
    const moving = catalog.count < FEWEST_WORTH_MOVING ? [] : this.#misplaced(cluster.ring);
    const step = Math.min(LARGEST_STEP, Math.max(SMALLEST_STEP, Math.ceil(moving.length / STEPS)));
    for (let at = 0; at < moving.length && !signal.aborted; at += step) {
      const moves = moving.slice(at, at + step).map(async ([type, activation, target]) => {
        const isStillWanted = activation.isActive && activation.keptUntil <= clock.now() && cluster.takesActivations;
        if (isStillWanted && placer.hostsOf(type.name, type.version).some(({ id }) => id === target)) {
          await activation.retire("migration", { destination: target, resolve: "if-soon" });
        }
      });
      // A slow grain or hook delays the next step only a little.
      await Promise.all([settlesWithin(clock, 2 * STEP_MS, Promise.allSettled(moves)), sleep(clock, STEP_MS, signal)]);
    }
    if (!signal.aborted) this.#newcomers.clear();
  }

  #misplaced(ring: Ring): [GrainType, Activation, string][] {
    const found: [GrainType, Activation, string][] = [];
    for (const type of [...this.#setup.catalog.types.values()].filter(isMovable)) {
      for (const [key, activation] of type.activations) {
        const owner = ring.ownerOf(slotOf(type.name, key));
        if (owner !== undefined && this.#newcomers.has(owner)) found.push([type, activation, owner]);
      }
    }
    return found;
  }
}
