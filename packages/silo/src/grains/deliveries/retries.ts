import { backOffMs, type Clock, type Random } from "@quern/core/environment";
import { Patience } from "./patience.ts";

export interface RetryPolicy {
  /** It gives up once there were this many refusals, and `retryForMs` has passed since the first. */
  readonly maxAttempts: number;
  readonly retryForMs: number;
  /** The wall time of the first refusal, and how many there were, if an earlier activation saw any. */
  readonly refusedSince?: number | undefined;
  readonly refusals?: number;
  /** A delivery that may be crashing silos rests for longer. */
  readonly longestPauseMs: number;
}

export interface RetryNeeds {
  readonly clock: Clock;
  readonly random: Random;
  /** It has failed for long through no fault of its receiver, so no dead letter will ever tell of it. */
  onStalled(error: unknown): void;
}

const FIRST_PAUSE_MS = 200;
const STALLED_AFTER_MS = 60_000;

/** Decides, for one delivery that has failed, when to try again and when to give up. */
export class Retries {
  readonly patience: Patience;
  readonly #needs: RetryNeeds;
  readonly #policy: RetryPolicy;
  readonly #failingSince: number;
  #failures: number;

  constructor(needs: RetryNeeds, policy: RetryPolicy) {
    this.patience = new Patience(policy.refusedSince);
    this.patience.refusals = this.#failures = policy.refusals ?? 0;
    this.#needs = needs;
    this.#policy = policy;
    this.#failingSince = needs.clock.wallTime();
  }

  /** Undefined if it is time for a dead letter. */
  pauseAfter(error: unknown): number | undefined {
    const { patience } = this;
    const { maxAttempts, retryForMs } = this.#policy;
    const now = this.#needs.clock.wallTime();
    if (patience.note(error, now)) {
      const refusedForMs = Math.max(0, now - (patience.refusedSince ?? now));
      if (patience.refusals >= maxAttempts && refusedForMs >= retryForMs) return undefined;
    } else if (now - this.#failingSince >= STALLED_AFTER_MS) this.#needs.onStalled(error);
    return Math.max(patience.shortestPauseMs, this.pause());
  }

  /** After an attempt that neither succeeded nor tells against the receiver. */
  pause(longestMs: number = this.#policy.longestPauseMs): number {
    return backOffMs(this.#needs.random, this.#failures++, FIRST_PAUSE_MS, longestMs);
  }
}
