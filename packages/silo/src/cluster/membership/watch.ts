import type { MembershipOptions } from "./options.ts";
import type { Sighting } from "./sightings.ts";

/**
 * What a silo knows of another:
 * - "well": it answers, and has a lease;
 * - "doubtful": it has lately missed a probe, or lacks a lease;
 * - "unleased": it answers, but has been without a lease for too long;
 * - "silent": it has not answered for too long;
 * - "apart": the same, and it has been seen to send heartbeats all the same;
 * - "gone": nothing listens at its address, and its heartbeats have stopped.
 */
export type Health = "well" | "doubtful" | "unleased" | "silent" | "apart" | "gone";

/** What probes have shown of one silo. Its times count from the start of the watch. */
export class Watch {
  last: "unprobed" | "leased" | "unleased" | "missed" | "refused" = "unprobed";
  /** When it last answered, if only a third silo. */
  heardAt: number;
  /** When the oldest probe since its last own answer was sent. */
  askedAt: number | undefined;
  #heardDirectlyAt: number;
  #leasedAt: number;
  #hasAnswered = false;
  readonly #options: MembershipOptions;

  constructor(options: MembershipOptions, now: number) {
    this.#options = options;
    this.heardAt = this.#heardDirectlyAt = this.#leasedAt = now;
  }

  get isFailing(): boolean {
    return this.last === "missed" || this.last === "refused";
  }

  noteAnswer(isLeased: boolean, isDirect: boolean, now: number): void {
    this.#hasAnswered = true;
    this.heardAt = now;
    this.last = isLeased ? "leased" : "unleased";
    if (isDirect) [this.#heardDirectlyAt, this.askedAt] = [now, undefined];
    if (isLeased) this.#leasedAt = now;
  }

  /** Answers that came while this process stood still have not been read, so that time is nobody's silence. */
  forgive(stallMs: number, now: number): void {
    this.heardAt = Math.min(now, this.heardAt + stallMs);
    this.#heardDirectlyAt = Math.min(now, this.#heardDirectlyAt + stallMs);
    this.#leasedAt = Math.min(now, this.#leasedAt + stallMs);
    this.askedAt &&= Math.min(now, this.askedAt + stallMs);
  }

  silenceMs(now: number): number {
    return this.isFailing ? now - this.heardAt : 0;
  }

  isReached(now: number): boolean {
    return this.#hasAnswered && this.silenceMs(now) < this.#options.suspectAfterMs / 2;
  }

  /** For a whole period of suspicion it has answered third silos, and not this one. */
  get isBehindBrokenLink(): boolean {
    return this.heardAt - this.#heardDirectlyAt >= this.#options.suspectAfterMs;
  }

  health(now: number, sighting: Sighting | undefined): Health {
    const { suspectAfterMs, probeMs } = this.#options;
    const silenceMs = this.silenceMs(now);
    if (this.last === "leased") return "well";
    if (this.last === "refused" && silenceMs >= 2 * probeMs && sighting?.hasMissedBeats) return "gone";
    if (silenceMs < suspectAfterMs) return now - this.#leasedAt >= suspectAfterMs ? "unleased" : "doubtful";
    const isBeating =
      sighting !== undefined && !sighting.isStale && sighting.beatAfter >= this.heardAt + suspectAfterMs;
    return isBeating ? "apart" : "silent";
  }
}
