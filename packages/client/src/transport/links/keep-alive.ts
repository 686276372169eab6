import type { Clock, Timer } from "@quern/core/environment";

export interface KeepAliveOwner {
  /** How many links like this one the process may have. */
  siblings(): number;
  ping(): void;
  giveUp(error: Error): void;
}

// Counted in ticks, so that our own stall is not taken for the other side's silence.
const TICK_MS = 3_000;
const FEWEST_QUIET_TICKS = 2;
const MOST_QUIET_TICKS = 20;
const SIBLINGS_PER_QUIET_TICK = 4;
const UNANSWERED_PINGS = 6;

/**
 * Notices a link that has broken without a word. The more links there are, the longer an unused one may stay quiet,
 * so that a silo's pings do not grow with its cluster.
 */
export class KeepAlive {
  readonly #clock: Clock;
  readonly #owner: KeepAliveOwner;
  #timer: Timer | undefined;
  #silentTicks = 0;
  #pings = 0;
  #expectsAnswer = false;

  constructor(clock: Clock, owner: KeepAliveOwner) {
    this.#clock = clock;
    this.#owner = owner;
  }

  start(): void {
    this.#timer = this.#clock.setTimer(TICK_MS, this.#tick);
  }

  stop(): void {
    this.#timer?.cancel();
  }

  noteAsked(): void {
    this.#expectsAnswer = true;
  }

  noteHeard(): void {
    this.#silentTicks = this.#pings = 0;
    this.#expectsAnswer = false;
  }

  #quietTicks(): number {
    const wanted = this.#expectsAnswer ? 0 : this.#owner.siblings() / SIBLINGS_PER_QUIET_TICK;
    return Math.min(MOST_QUIET_TICKS, Math.max(FEWEST_QUIET_TICKS, Math.floor(wanted)));
  }

  readonly #tick = (): void => {
    this.#silentTicks++;
    if (this.#pings === UNANSWERED_PINGS) {
      return this.#owner.giveUp(new Error(`Nothing was heard for ${(this.#silentTicks * TICK_MS) / 1000} s.`));
    }
    if (this.#pings > 0 || this.#silentTicks >= this.#quietTicks()) {
      this.#pings++;
      this.#owner.ping();
    }
    this.start();
  };
}
