import type { Violation } from "../../../checkers/index.ts";
import type { SimulatedHost } from "../../../cluster/index.ts";
import type { Simulation } from "../../workload.ts";

/** Past the suspicion, so that the silo is evicted if it has peers. */
const STALL_MS = 8_000;
const MOST_VICTIMS = 2;

/** Calls that crash or stall whichever silo runs them. */
export class Poison {
  readonly #simulation: Simulation;
  readonly #victims = new Map<number, Set<string>>();

  constructor(simulation: Simulation) {
    this.#simulation = simulation;
  }

  /** Resolves when the silo runs again, and so never after a crash. */
  strike(callId: number, kind: "crash" | "stall", { name, environment }: SimulatedHost): Promise<void> {
    const { cluster } = this.#simulation;
    const process = cluster.silos.find((silo) => silo.name === name)?.process;
    this.#victims.set(callId, (this.#victims.get(callId) ?? new Set<string>()).add(name));
    this.#simulation.noteHarm(`poison ${kind}`, `call ${callId} on ${name}`, kind === "stall" ? STALL_MS : 0);
    if (kind === "crash") process?.kill();
    else {
      process?.pause();
      void cluster.world.sleep(STALL_MS).then(() => process?.resume());
    }
    return new Promise((resolve) => environment.clock.defer(resolve));
  }

  check(): Violation[] {
    return [...this.#victims]
      .filter(([, silos]) => silos.size > MOST_VICTIMS)
      .map(([callId, silos]) => ({
        rule: "one call takes down two silos at most",
        detail: `Call ${callId} struck ${[...silos].join(", ")}.`,
      }));
  }
}
