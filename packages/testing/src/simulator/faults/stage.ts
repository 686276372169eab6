import type { SimulatedCluster, SiloProcess } from "../../cluster/index.ts";
import type { SeededRandom } from "../../world/index.ts";
import type { Fleet } from "../fleet.ts";
import type { Roster } from "../roster.ts";

/** What a fault can act on. */
export interface Stage {
  readonly cluster: SimulatedCluster;
  readonly random: SeededRandom;
  readonly fleet: Fleet;
  readonly roster: Roster;
  /** False once the faults have ended. */
  readonly isBusy: boolean;
  /** Runs `undo` after that long, or when the faults end if that is sooner. */
  undoAfter(durationMs: number, undo: () => void): void;
}

/** Something that happens to a cluster. */
export interface Fault {
  readonly name: string;
  /** No call may fail or be overtaken because of it, and no silo be evicted. */
  readonly isGentle: boolean;
  /** Gives what it did, or undefined if it found nothing to strike. */
  readonly strike: (stage: Stage) => string | undefined;
}

/** Half are brief, and half are near or past the suspicion, where the eviction races are. */
export function durationMs(random: SeededRandom): number {
  return Math.round(random.chance(0.5) ? random.magnitude(20, 4_000) : random.between(4_000, 14_000));
}

/** Strikes any one silo that runs. */
export function onSilo(strike: (stage: Stage, silo: SiloProcess) => string | undefined): Fault["strike"] {
  return (stage) => {
    const silos = stage.cluster.silos;
    return silos.length === 0 ? undefined : strike(stage, stage.random.pick(silos));
  };
}

/** Some of the serving silos, fewer than half. None if there are fewer than three. */
export function minorityOf({ fleet, random }: Stage): SiloProcess[] {
  const silos = random.shuffled(fleet.staying());
  return silos.length < 3 ? [] : silos.slice(0, random.integer(1, Math.ceil(silos.length / 2) - 1));
}

export function hostsOf(silos: readonly SiloProcess[]): string[] {
  return silos.map(({ host }) => host);
}
