import type { Clock } from "@quern/core/environment";

/** The wall clock counts whole milliseconds, so the two clocks seem to drift by this much. */
const ROUNDING_MS = 2;

/** When this silo's lease ends. It ends by whichever clock runs faster, since the monotonic one stops in a suspend. */
export class LeaseTerm {
  readonly #clock: Clock;
  #endsAt = Number.NEGATIVE_INFINITY;
  #wallAheadMs: number;
  #suspendedMs = 0;
  #checkedAtWall = Number.NaN;
  /** A millisecond of the wall clock, all of which is within the lease. */
  #heldAtWall = Number.NaN;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#wallAheadMs = clock.wallTime() - clock.now();
  }

  /** Monotonic time, plus every forward jump of the wall clock: one cannot be told from a suspend. */
  now(): number {
    const now = this.#clock.now();
    const jumpMs = this.#clock.wallTime() - now - this.#wallAheadMs;
    if (Math.abs(jumpMs) > ROUNDING_MS) {
      this.#wallAheadMs += jumpMs;
      this.#suspendedMs += Math.max(0, jumpMs);
    }
    return now + this.#suspendedMs;
  }

  get hasBegun(): boolean {
    return this.#endsAt > Number.NEGATIVE_INFINITY;
  }

  get leftMs(): number {
    return this.#endsAt - this.now();
  }

  /** Every call asks twice, so within one millisecond only one clock is read. */
  isHeld(): boolean {
    const wall = this.#clock.wallTime();
    if (wall === this.#heldAtWall) return true;
    const { leftMs } = this;
    // A wall clock that stands still says nothing.
    this.#heldAtWall = leftMs > 1 && wall !== this.#checkedAtWall ? wall : Number.NaN;
    this.#checkedAtWall = wall;
    return leftMs > 0;
  }

  /** Gives whether that is a gain. */
  extendTo(endsAt: number): boolean {
    if (endsAt <= Math.max(this.#endsAt, this.now())) return false;
    this.#endsAt = endsAt;
    this.#heldAtWall = Number.NaN;
    return true;
  }

  cutTo(endsAt: number): void {
    this.#endsAt = Math.min(this.#endsAt, endsAt);
    this.#heldAtWall = Number.NaN;
  }
}
