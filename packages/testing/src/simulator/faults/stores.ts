import { STORE_EFFECTS, type StoreCall, type StoreEffect } from "../../world/index.ts";
import { durationMs, type Fault, onSilo, type Stage } from "./stage.ts";

export function failStores(
  stage: Stage,
  effect: StoreEffect,
  forMs: number,
  matches: (call: StoreCall) => boolean,
): void {
  const { cluster, random } = stage;
  const probability = effect === "hang" ? 1 : random.pick([1, 1, 0.3]);
  const fault = cluster.world.stores.faults.add({ effect, matches, probability, delayMs: durationMs(random) });
  stage.undoAfter(forMs, () => fault.lift());
}

/** Takes the table away from that host, or from all. */
export function loseTable(stage: Stage, forMs: number, onlyHost?: string): void {
  const matches = ({ role, host }: StoreCall): boolean => role === "membership" && host === (onlyHost ?? host);
  const effect = stage.random.pick(["fail", "hang"] as const);
  const fault = stage.cluster.world.stores.faults.add({ effect, matches, delayMs: 0 });
  stage.undoAfter(forMs, () => fault.lift());
}

/** Every answer of the table takes from half a second to well past `tableTimeoutMs`. */
export function slowTable(stage: Stage, forMs: number): string {
  const { cluster, random } = stage;
  const effect = random.pick(["slow", "slow-reply"] as const);
  const delayMs = random.integer(500, 4_500);
  const fault = cluster.world.stores.faults.add({ effect, delayMs, matches: ({ role }) => role === "membership" });
  stage.undoAfter(forMs, () => fault.lift());
  return `${effect} by ${delayMs} ms for ${forMs} ms`;
}

function storeFault(isTable: boolean): Fault["strike"] {
  return onSilo((stage, silo) => {
    const effect = stage.random.pick(STORE_EFFECTS);
    const host = stage.random.chance(0.5) ? silo.host : undefined;
    const forMs = durationMs(stage.random);
    const matches = (call: StoreCall): boolean =>
      (call.role === "membership") === isTable && (host === undefined || call.host === host);
    failStores(stage, effect, forMs, matches);
    return `${effect} on ${host ?? "every host"} for ${forMs} ms`;
  });
}

export const STORE_FAULTS: readonly Fault[] = [
  { name: "store fault", isGentle: false, strike: storeFault(false) },
  { name: "table fault", isGentle: false, strike: storeFault(true) },
  { name: "slow table", isGentle: false, strike: (stage) => slowTable(stage, stage.random.integer(5_000, 40_000)) },
];
