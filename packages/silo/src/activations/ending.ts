import { inScope } from "@quern/core/calls";
import { type Clock, type Deferred, deferred, type Timer } from "@quern/core/environment";
import type { DeactivationReason } from "@quern/core/grains";
import type { Parcel } from "../hosting/index.ts";

/**
 * How much an end is wanted, from least to most. "if-soon" is given up if the grain stays busy, and "unless-used" if it
 * is called. "patient" waits for as long as the grain works, and "firm" starts nothing new.
 */
export type Resolve = (typeof RESOLVES)[number];
const RESOLVES = ["if-soon", "unless-used", "patient", "firm"] as const;

export interface EndRequest {
  readonly reason: DeactivationReason;
  readonly resolve: Resolve;
  /** The silo that a migration is to. */
  readonly destination?: string | undefined;
}

/** What an ending needs of its activation while that is still at work. */
export interface Working {
  /** It has work between its turns, such as an open streaming call. */
  readonly hasBusyParts: boolean;
  runningTurns(): { readonly isRunning: boolean }[];
  /** New turns may start again. */
  onReopened(): void;
}

/**
 * Overlapping turns might never all be over at once, so new ones are held back. Not for long, and not for ever: a
 * running turn may be waiting for one of them.
 */
const HOLDS_MS = [1_000, 4_000, 8_000];

/** An activation's way from being asked to end to being gone. */
export class Ending {
  reason: DeactivationReason;
  resolve: Resolve;
  destination: string | undefined;
  /** Also resolves if the end is given up. */
  readonly gone: Deferred<void> = deferred();
  drained: Deferred<void> | undefined = undefined;
  parcel: Parcel | undefined = undefined;
  /** Why it could not activate here, if another silo should try. */
  failure: unknown = undefined;
  readonly #clock: Clock;
  #hold: Timer | undefined;
  #holds = 0;
  /** The turns that outlasted the last hold. Another is of no use until they are over. */
  #outlasting: { readonly isRunning: boolean }[] | undefined;
  #deadlines: Map<string, Timer> | undefined;

  constructor(clock: Clock, { reason, resolve, destination }: EndRequest) {
    this.#clock = clock;
    this.reason = reason;
    this.resolve = resolve;
    this.destination = destination;
  }

  get isHolding(): boolean {
    return this.#hold !== undefined;
  }

  /** The first request that cannot be given up says why the activation ends, and where the grain goes. */
  join({ reason, resolve, destination }: EndRequest): void {
    if (RESOLVES.indexOf(resolve) <= RESOLVES.indexOf(this.resolve)) return;
    if (this.resolve !== "patient") [this.reason, this.destination] = [reason, destination];
    this.resolve = resolve;
  }

  /** Steers a working activation towards a moment in which nothing runs. Call it whenever some work has ended. */
  seekRest(activation: Working): void {
    if (activation.hasBusyParts) {
      if (this.isHolding) this.#reopen(activation);
      return;
    }
    while (this.#outlasting?.at(-1)?.isRunning === false) this.#outlasting.pop();
    const holdMs = HOLDS_MS[this.#holds];
    if (this.isHolding || this.#outlasting?.length || holdMs === undefined) return;
    this.#holds++;
    this.#hold = this.#setTimer(holdMs, () => this.#reopen(activation));
  }

  /** Each kind of deadline is set once: asking again must not put it off. */
  setDeadline(kind: string, delayMs: number, callback: () => void): void {
    this.#deadlines ??= new Map();
    if (!this.#deadlines.has(kind)) this.#deadlines.set(kind, this.#setTimer(delayMs, callback));
  }

  cancelTimers(): void {
    this.#hold?.cancel();
    for (const timer of this.#deadlines?.values() ?? []) timer.cancel();
    this.#hold = this.#deadlines = undefined;
  }

  #reopen(activation: Working): void {
    this.#hold?.cancel();
    this.#hold = undefined;
    this.#outlasting = activation.runningTurns();
    activation.onReopened();
  }

  #setTimer(delayMs: number, callback: () => void): Timer {
    return inScope(undefined, () => this.#clock.setTimer(delayMs, callback));
  }
}
