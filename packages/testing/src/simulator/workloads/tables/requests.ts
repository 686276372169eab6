import type { SeededRandom } from "../../../world/index.ts";
import { TIGHT_CHANGES } from "../watched-storage.ts";
import { type Change, type Listing, type Look, type Request, SLOTS, type TableName } from "./model.ts";

export interface Habits {
  readonly isTight: boolean;
  /** Its turns interleave. They share unwritten changes, so none leaves any across an await. */
  readonly isReentrant: boolean;
  /** Calls use only this many of the slots, so that they meet. */
  readonly slots: number;
}

const TABLES: readonly TableName[] = ["numbers", "pairs"];

function drawChanges(random: SeededRandom, count: number, slots: number): Change[] {
  const puts = random.pick([0.1, 0.7, 1]);
  const all = TABLES.flatMap((table) => Array.from({ length: slots }, (_, slot) => ({ table, slot })));
  const places =
    count > 4 ? random.shuffled(all).slice(0, count) : Array.from({ length: count }, () => random.pick(all));
  return places.map((place) => ({ ...place, isPut: random.chance(puts) }));
}

function drawLook(random: SeededRandom, { slots, isReentrant }: Habits): Look {
  const table = random.pick(TABLES);
  const bound = (): number | undefined => (random.chance(0.25) ? random.integer(0, slots - 1) : undefined);
  if (random.chance(0.3)) return { is: "get", table, slot: random.integer(0, slots - 1) };
  const near = table === "pairs" ? bound() : undefined;
  const listing: Listing = { table, from: bound(), to: bound(), after: bound(), near, reverse: random.chance(0.5) };
  if (!isReentrant && random.chance(0.3)) return { is: "pages", listing: { ...listing, limit: random.integer(2, 20) } };
  return { is: "list", listing: { ...listing, limit: random.chance(0.5) ? random.integer(1, 30) : undefined } };
}

export function drawRequest(random: SeededRandom, habits: Habits): Request {
  const { isTight, isReentrant, slots } = habits;
  const roll = random.next();
  if (roll < 0.4) return drawLook(random, habits);
  if (roll < 0.45) return { is: "clear" };
  if (roll < 0.5) return { is: "read" };
  if (roll < 0.53 && isTight) {
    const is = isReentrant || random.chance(0.5) ? "oversized commit" : "oversized write";
    return { is, changes: drawChanges(random, TIGHT_CHANGES + 1, SLOTS) };
  }
  const changes = drawChanges(random, random.pick([0, 1, 2, 4, 30, TIGHT_CHANGES]), slots);
  if (roll < 0.65 && !isReentrant)
    return { is: random.pick(["look and write", "look and drop"] as const), changes, look: drawLook(random, habits) };
  return { is: random.pick(["write", "write", "commit", "commit", "throwing commit"] as const), changes };
}
