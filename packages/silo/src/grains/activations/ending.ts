import { inScope } from "@quern/core/calls";
import { type Clock, type Deferred, deferred, type Timer } from "@quern/core/environment";
import type { DeactivationReason } from "@quern/core/grains";
import type { Parcel } from "../parts/index.ts";
import { Holds, type Working } from "./holds.ts";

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
  /** Exists once the end has had to wait for work. */
  holds: Holds | undefined = undefined;
  /** Set by a stop or a drain, which cuts short what runs after this long. */
  withinMs: number | undefined = undefined;
  readonly #clock: Clock;
  #deadlines: Map<string, Timer> | undefined;

  constructor(clock: Clock, { reason, resolve, destination }: EndRequest) {
    this.#clock = clock;
    this.reason = reason;
    this.resolve = resolve;
    this.destination = destination;
  }

  /** The first request that cannot be given up says why the activation ends, and where the grain goes. */
  join({ reason, resolve, destination }: EndRequest): void {
    if (RESOLVES.indexOf(resolve) <= RESOLVES.indexOf(this.resolve)) return;
    if (this.resolve !== "patient") [this.reason, this.destination] = [reason, destination];
    this.resolve = resolve;
  }

  /** Steers a working activation towards a moment in which nothing runs. Call it whenever some work has ended. */
  seekRest(activation: Working): void {
    this.holds ??= new Holds(activation);
    this.holds.isPersistent = this.resolve === "patient";
    if (this.withinMs !== undefined) this.holds.hurry(this.withinMs);
    this.holds.seekRest();
  }

  /** Each kind of deadline is set once: asking again must not put it off. */
  setDeadline(kind: string, delayMs: number, callback: () => void): void {
    this.#deadlines ??= new Map();
    if (!this.#deadlines.has(kind)) this.#deadlines.set(kind, this.#setTimer(delayMs, callback));
  }

  cancelTimers(): void {
    this.holds?.cancel();
    for (const timer of this.#deadlines?.values() ?? []) timer.cancel();
    this.#deadlines = undefined;
  }

  #setTimer(delayMs: number, callback: () => void): Timer {
    return inScope(undefined, () => this.#clock.setTimer(delayMs, callback));
  }
}
