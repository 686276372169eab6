import type { SignalWatch } from "@quern/client/calling/calls";
import { backOffMs, type Clock, type Random, type Timer } from "@quern/core/environment";
import { Patience } from "./patience.ts";

export interface PersistOptions {
  /** What it throws is judged as the error of a call. An error that came back in a result needs the outcome "unknown". */
  attempt(): Promise<unknown>;
  /** It gives up once there were this many refusals, and `retryForMs` has passed since the first. */
  readonly maxAttempts: number;
  readonly retryForMs: number;
  /** The wall time of the first refusal, if an earlier activation saw it. */
  readonly refusedSince?: number | undefined;
  /** A delivery that may be crashing silos rests for longer. */
  readonly longestPauseMs: number;
  /** Stops it at once, even in the middle of an attempt. */
  readonly signal: AbortSignal;
  /** Hears of each failure after which there will be another attempt. */
  onFailure?(error: unknown, refusedSince: number | undefined): void;
}

export type Persisted =
  | { readonly is: "taken"; readonly result: unknown }
  | { readonly is: "refused"; readonly error: unknown }
  | { readonly is: "stopped" };

export interface PersistNeeds {
  readonly clock: Clock;
  readonly random: Random;
  readonly signals: SignalWatch;
  hasEnded(): boolean;
  /** It has failed for long through no fault of its receiver, so no dead letter will ever tell of it. */
  onStalled(error: unknown): void;
}

const FIRST_PAUSE_MS = 200;
const STALLED_AFTER_MS = 60_000;
const STOPPED: Persisted = { is: "stopped" };

export function persist(needs: PersistNeeds, options: PersistOptions): Promise<Persisted> {
  const { clock, random, signals } = needs;
  if (options.signal.aborted) return Promise.resolve(STOPPED);
  return new Promise((resolve, reject) => {
    let pause: Timer | undefined;
    const unwatch = signals.watch(options.signal, () => {
      pause?.cancel();
      resolve(STOPPED);
    });
    const run = async (): Promise<Persisted> => {
      let patience: Patience | undefined;
      let failingSince: number | undefined;
      for (let failures = 0; ; failures++) {
        try {
          return { is: "taken", result: await options.attempt() };
        } catch (error) {
          if (options.signal.aborted || needs.hasEnded()) return STOPPED;
          const now = clock.wallTime();
          patience ??= new Patience(options.refusedSince);
          failingSince ??= now;
          if (patience.note(error, now)) {
            const refusedForMs = Math.max(0, now - (patience.refusedSince ?? now));
            if (patience.refusals >= options.maxAttempts && refusedForMs >= options.retryForMs)
              return { is: "refused", error };
          } else if (now - failingSince >= STALLED_AFTER_MS) needs.onStalled(error);
          options.onFailure?.(error, patience.refusedSince);
          if (options.signal.aborted) return STOPPED;
          const backOff = backOffMs(random, failures, FIRST_PAUSE_MS, options.longestPauseMs);
          const pauseMs = Math.max(patience.shortestPauseMs, backOff);
          await new Promise<void>((wake) => (pause = clock.setTimer(pauseMs, wake)));
        }
      }
    };
    run().finally(unwatch).then(resolve, reject);
  });
}
