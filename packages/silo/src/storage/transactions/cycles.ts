import { deadlocked, type Wait } from "../../grains/dispatch/index.ts";

/** The cycles among some waits. */
export class Cycles {
  readonly #awaitedBy = new Map<string, string[]>();

  constructor(waits: readonly Wait[]) {
    const stuck = deadlocked(waits);
    for (const [waiter, awaited] of waits) {
      if (!stuck.has(waiter) || !stuck.has(awaited)) continue;
      if (this.#awaitedBy.get(waiter)?.push(awaited) === undefined) this.#awaitedBy.set(waiter, [awaited]);
    }
  }

  /** Whether the one that is awaited waits in turn, by way of any others, for the waiter. */
  include([waiter, awaited]: Wait): boolean {
    const reached = new Set([awaited]);
    for (const node of reached) {
      for (const next of this.#awaitedBy.get(node) ?? []) reached.add(next);
      if (reached.has(waiter)) return true;
    }
    return false;
  }
}
