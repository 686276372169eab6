import type { Role } from "@quern/core/stores";
import type { SeededRandom } from "./seeded-random.ts";
import type { SimulatedProcess } from "./simulated-process.ts";

export const STORE_EFFECTS = ["slow", "slow-reply", "hang", "fail", "land-then-fail", "land-late"] as const;

/**
 * What goes wrong with a store call:
 * - "slow": it reaches the store after `delayMs`;
 * - "slow-reply": it takes effect at once, and answers after `delayMs`;
 * - "hang": it reaches the store only once the fault is lifted;
 * - "fail": it fails and has no effect;
 * - "land-then-fail": it takes effect, and fails all the same;
 * - "land-late": it fails, and takes effect `delayMs` later.
 */
export type StoreEffect = (typeof STORE_EFFECTS)[number];

/** One call from a process to a store. Opening a back end is the method "open", with no role; reading rows is "read". */
export interface StoreCall {
  readonly process: SimulatedProcess;
  readonly host: string;
  readonly role: Role | undefined;
  readonly method: string;
  readonly args: readonly unknown[];
}

export interface StoreFaultRule {
  readonly effect: StoreEffect;
  readonly matches: (call: StoreCall) => boolean;
  readonly delayMs: number;
  /** The share of matching calls that it strikes; default all. */
  readonly probability?: number | undefined;
  /** It strikes no more than this many calls. */
  readonly times?: number | undefined;
}

/** A store fault that is in force. */
export interface StoreFault {
  /** How many calls it has struck. */
  readonly hits: number;
  /** Ends it. Calls that it made hang go on. */
  lift(): void;
}

export class ActiveStoreFault implements StoreFault {
  hits = 0;
  readonly rule: StoreFaultRule;
  readonly hanging: (() => void)[] = [];
  readonly #active: Set<ActiveStoreFault>;

  constructor(rule: StoreFaultRule, active: Set<ActiveStoreFault>) {
    this.rule = rule;
    this.#active = active;
  }

  lift(): void {
    this.#active.delete(this);
    for (const release of this.hanging.splice(0)) release();
  }
}

/** The store faults in force. The oldest that matches a call decides. */
export class StoreFaults {
  /** Calls struck so far, by all faults. */
  hits = 0;
  readonly #active = new Set<ActiveStoreFault>();
  readonly #random: SeededRandom;

  constructor(random: SeededRandom) {
    this.#random = random;
  }

  add(rule: StoreFaultRule): StoreFault {
    const fault = new ActiveStoreFault(rule, this.#active);
    this.#active.add(fault);
    return fault;
  }

  liftAll(): void {
    for (const fault of this.#active) fault.lift();
  }

  strike(call: StoreCall): ActiveStoreFault | undefined {
    for (const fault of this.#active) {
      const { matches, probability, times } = fault.rule;
      if (fault.hits === times || !matches(call)) continue;
      if (probability !== undefined && !this.#random.chance(probability)) continue;
      fault.hits++;
      this.hits++;
      return fault;
    }
    return undefined;
  }
}
