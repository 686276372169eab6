import type { SiloProcess, SimulatedCluster } from "../cluster/index.ts";
import type { SeededRandom } from "../world/index.ts";
import type { Fault } from "./faults/stage.ts";
import type { Fleet } from "./fleet.ts";
import type { Roster } from "./roster.ts";
import type { TrialStage } from "./trials.ts";
import type { Ordeal } from "./weather.ts";
import type { Caller } from "./workload.ts";

export interface OrdealNeeds {
  readonly cluster: SimulatedCluster;
  readonly fleet: Fleet;
  readonly roster: Roster;
  callerOn(silo: SiloProcess): Caller;
  noteFault(name: string, what: string): void;
  noteHarm(name: string, what: string): void;
  violate(rule: string, detail: string): void;
}

/** Strikes a cluster with a seed's faults, and undoes them all at the end. */
export class OrdealStage implements TrialStage {
  readonly cluster: SimulatedCluster;
  readonly fleet: Fleet;
  readonly roster: Roster;
  readonly random: SeededRandom;
  readonly client: Caller;
  isBusy = true;
  readonly #needs: OrdealNeeds;
  readonly #undos = new Set<() => void>();

  /** With `random` to itself, a seed keeps its faults when the runtime's timing changes. */
  constructor(needs: OrdealNeeds, random: SeededRandom, client: Caller) {
    this.cluster = needs.cluster;
    this.fleet = needs.fleet;
    this.roster = needs.roster;
    this.random = random;
    this.client = client;
    this.#needs = needs;
  }

  async play(ordeal: Ordeal): Promise<void> {
    await this.cluster.world.sleep(this.random.magnitude(100, 2_000));
    await (ordeal.is === "trial" ? ordeal.trial.play(this) : this.#storm(ordeal.faults, ordeal.forMs));
    this.isBusy = false;
    for (const undo of this.#undos) undo();
  }

  undoAfter(durationMs: number, undo: () => void): void {
    const once = (): void => void (this.#undos.delete(once) && undo());
    this.#undos.add(once);
    void this.cluster.world.sleep(durationMs).then(once);
  }

  callerOn(silo: SiloProcess): Caller {
    return this.#needs.callerOn(silo);
  }

  noteHarm(name: string, what: string): void {
    this.#needs.noteHarm(name, what);
  }

  violate(rule: string, detail: string): void {
    this.#needs.violate(rule, detail);
  }

  async #storm(faults: readonly Fault[], forMs: number): Promise<void> {
    const { world } = this.cluster;
    for (const endsAt = world.now + forMs; world.now < endsAt; ) {
      const { name, isGentle, strike } = this.random.pick(faults);
      const what = strike(this);
      if (what !== undefined && isGentle) this.#needs.noteFault(name, what);
      else if (what !== undefined) this.noteHarm(name, what);
      await world.sleep(this.random.magnitude(5, 10_000));
    }
  }
}
