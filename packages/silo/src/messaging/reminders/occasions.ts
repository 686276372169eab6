import { currentScope } from "@quern/core/calls";
import type { Occasion } from "./setting.ts";

/** Tells where in its life the running grain sets a reminder. */
export class Occasions {
  readonly #tickNames = new WeakMap<object, string>();

  noteTick(turn: object, name: string): void {
    this.#tickNames.set(turn, name);
  }

  ofSetting(name: string): Occasion {
    const turn = currentScope()?.turn;
    if (turn === undefined) return "other";
    if (this.#tickNames.get(turn) === name) return "own-tick";
    return "name" in turn && turn.name === "$activate" ? "activation" : "other";
  }
}
