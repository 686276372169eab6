import type { Clock, Timer } from "@quern/core/environment";

const CALLS_PER_PING = 512;
const MOST_PINGS = 8;
// Counted in ticks, so that our own stall or burst is not taken for the other side's backlog.
const TICK_MS = 250;
const PATIENCE_TICKS = 4;

/**
 * Tells when the other side keeps reading calls more slowly than they are made. They would wait in socket buffers,
 * where no limit sees them, and run after their callers had given up. Pings among them show how far it has read.
 */
export class UnreadCalls {
  readonly #clock: Clock;
  #calls = 0;
  #pings = 0;
  #ticks = 0;
  #timer: Timer | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get isTooMany(): boolean {
    return this.#pings >= MOST_PINGS && this.#ticks >= PATIENCE_TICKS;
  }

  /** Says whether a ping should follow this call. */
  noteCall(): boolean {
    return ++this.#calls % CALLS_PER_PING === 0;
  }

  notePing(): void {
    if (++this.#pings >= MOST_PINGS && this.#ticks < PATIENCE_TICKS)
      this.#timer ??= this.#clock.setTimer(TICK_MS, this.#tick);
  }

  notePong(): void {
    if (this.#pings > 0 && --this.#pings <= 1) this.reset();
  }

  reset(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#ticks = 0;
  }

  readonly #tick = (): void => {
    this.#timer = ++this.#ticks < PATIENCE_TICKS ? this.#clock.setTimer(TICK_MS, this.#tick) : undefined;
  };
}
