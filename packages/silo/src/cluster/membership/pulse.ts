/**
 * This silo's own heartbeats, as far as the table has taken them in time. The count in its row says less: when a table
 * that hung comes back, all the heartbeats that were given up land at once.
 */
export class Pulse {
  /** Two that come in quick succession count as one. */
  beats = 0;
  /** The shorter of the last two round trips, so that one stall or outage does not count. */
  tripMs = 0;
  readonly #heartbeatMs: number;
  #countedAt = Number.NEGATIVE_INFINITY;
  #lastTripMs = 0;

  constructor(heartbeatMs: number) {
    this.#heartbeatMs = heartbeatMs;
  }

  noteTaken(sentAt: number, now: number): void {
    this.tripMs = Math.min(now - sentAt, this.#lastTripMs);
    this.#lastTripMs = now - sentAt;
    if (now - this.#countedAt < this.#heartbeatMs / 2) return;
    this.#countedAt = now;
    this.beats++;
  }
}
