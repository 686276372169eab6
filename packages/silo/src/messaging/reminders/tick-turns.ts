import { currentScope } from "@quern/core/calls";
import type { Occasion } from "./setting.ts";
import type { TickCall } from "./tick-call.ts";

/** Only a tick that takes this long is likely to lose its sender, and to be sent again by the next. */
const SLOW_MS = 1_000;
const MAX_REMEMBERED = 64;

function idOf({ generation, nextAt, scheduledAt }: TickCall): string {
  return `${generation} ${nextAt} ${scheduledAt}`;
}

/** What the receiving silo knows of the ticks that its grains run. */
export class TickTurns {
  readonly #names = new WeakMap<object, string>();
  readonly #slowOnes = new WeakMap<object, string[]>();

  /** Of the code that is running. */
  occasionFor(name: string): Occasion {
    const turn = currentScope()?.turn;
    if (turn === undefined) return "other";
    if (this.#names.get(turn) === name) return "own-tick";
    return "name" in turn && turn.name === "$activate" ? "activation" : "other";
  }

  noteStart(turn: object, { name }: TickCall): void {
    this.#names.set(turn, name);
  }

  noteSuccess(activation: object, tick: TickCall, tookMs: number): void {
    if (tookMs < SLOW_MS) return;
    this.#slowOnes.set(activation, [...(this.#slowOnes.get(activation) ?? []).slice(1 - MAX_REMEMBERED), idOf(tick)]);
  }

  hasRun(activation: object, tick: TickCall): boolean {
    return this.#slowOnes.get(activation)?.includes(idOf(tick)) ?? false;
  }
}
