import { type Trailer, unpackHolds } from "./trailer.ts";

/** What a silo's touch tells. A client's receipt has none of it. */
interface OpenTouch {
  readonly participant?: readonly string[];
  readonly hold: string;
  readonly wrote: boolean;
}

/** The locks that one function's part in a transaction has taken. */
export class HeldLocks {
  /** True also if it cannot be known. */
  hasWritten = false;
  readonly #holds = new Map<string, string>();

  /** Gives false if a state has been held before under another hold, and so was lost in between. */
  add({ touched, holds, wrote = true }: Pick<Trailer<unknown>, "touched" | "holds" | "wrote">): boolean {
    let isUnbroken = true;
    for (const touch of touched as readonly OpenTouch[]) {
      this.hasWritten ||= touch.participant === undefined ? wrote : touch.wrote;
      if (touch.participant !== undefined && !this.#note(touch.participant.join("\n"), touch.hold)) isUnbroken = false;
    }
    if (holds === undefined) return isUnbroken;
    for (const [state, hold] of unpackHolds(holds)) if (!this.#note(state, hold)) isUnbroken = false;
    return isUnbroken;
  }

  #note(state: string, hold: string): boolean {
    const known = this.#holds.get(state);
    if (known === undefined) this.#holds.set(state, hold);
    return known === undefined || known === hold;
  }
}
