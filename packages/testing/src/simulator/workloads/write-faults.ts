import type { StateWrite } from "@quern/core/stores";
import type { StoreCall, StoreEffect } from "../../world/index.ts";
import type { Simulation } from "../workload.ts";

/** Strikes one grain's next write. A storm's faults seldom end between two writes. Only while `mayHarm`. */
export function strikeNextWrite(simulation: Simulation, key: string, effect: StoreEffect, delayMs: number): void {
  const matches = ({ role, method, args }: StoreCall): boolean =>
    simulation.isBusy &&
    role === "state" &&
    method === "write" &&
    (args[0] as StateWrite[]).some(({ address }) => address.key === key);
  simulation.cluster.world.stores.faults.add({ effect, delayMs, matches, times: 1 });
  simulation.noteHarm("write fault", `${effect} on ${key}, by ${Math.round(delayMs)} ms`, delayMs);
}
