import type { MembershipOptions } from "./options.ts";

/**
 * Tells a table that fails from a process that stood still. To a silo that has just woken, a healthy table looks as if
 * it had not answered, and a new silo may have evicted this one and all its peers meanwhile.
 */
export class Vigil {
  readonly #now: () => number;
  readonly #options: MembershipOptions;
  #tickAt: number;
  /** The tick before the last, if the process has run without a stall since then. */
  #watchedSince: number | undefined;
  #takenSentAt = Number.NEGATIVE_INFINITY;
  #pastStallsMs = 0;
  #survivedMs = 0;

  constructor(now: () => number, options: MembershipOptions) {
    this.#now = now;
    this.#options = options;
    this.#tickAt = now();
  }

  /** How long the process has stood still in all. */
  get stalledMs(): number {
    return this.#pastStallsMs + this.#currentStallMs();
  }

  /** For a whole period in which this process ran, the table has taken no heartbeat. */
  get isTableFailing(): boolean {
    return this.#watchedSince !== undefined && this.#takenSentAt < this.#watchedSince && this.#currentStallMs() === 0;
  }

  /** It has stood still for long enough to be evicted, and nothing has shown since that it was not. */
  get mayBeEvicted(): boolean {
    const { suspectAfterMs, heartbeatMs } = this.#options;
    return this.stalledMs - this.#survivedMs >= suspectAfterMs - heartbeatMs;
  }

  /** Call it every `heartbeatMs`, before the heartbeat. */
  tick(): void {
    const stallMs = this.#currentStallMs();
    this.#pastStallsMs += stallMs;
    this.#watchedSince = stallMs === 0 ? this.#tickAt : undefined;
    this.#tickAt = this.#now();
  }

  noteTaken(sentAt: number): void {
    this.#takenSentAt = sentAt;
  }

  /** `stalledMs` is that of the moment at which the proof was asked for. */
  noteSurvived(stalledMs: number): void {
    this.#survivedMs = Math.max(this.#survivedMs, stalledMs);
  }

  #currentStallMs(): number {
    const { heartbeatMs } = this.#options;
    const lateMs = this.#now() - this.#tickAt - heartbeatMs;
    return lateMs > heartbeatMs ? lateMs : 0;
  }
}
