import type { SignalWatch } from "@quern/client/calling/calls";
import type { Timer } from "@quern/core/environment";
import { Retries, type RetryNeeds, type RetryPolicy } from "./retries.ts";

export interface PersistOptions extends RetryPolicy {
  /** What it throws is judged as the error of a call. An error that came back in a result needs the outcome "unknown". */
  attempt(): Promise<unknown>;
  /** Stops it at once, even in the middle of an attempt. */
  readonly signal: AbortSignal;
  /** Hears of each failure after which there will be another attempt. */
  onFailure?(error: unknown, refusedSince: number | undefined): void;
}

export type Persisted =
  | { readonly is: "taken"; readonly result: unknown }
  | { readonly is: "refused"; readonly error: unknown }
  | { readonly is: "stopped" };

export interface PersistNeeds extends RetryNeeds {
  readonly signals: SignalWatch;
  hasEnded(): boolean;
}

const STOPPED: Persisted = { is: "stopped" };

export function persist(needs: PersistNeeds, options: PersistOptions): Promise<Persisted> {
  const { clock, signals } = needs;
  if (options.signal.aborted) return Promise.resolve(STOPPED);
  return new Promise((resolve, reject) => {
    let pause: Timer | undefined;
    const unwatch = signals.watch(options.signal, () => {
      pause?.cancel();
      resolve(STOPPED);
    });
    const run = async (): Promise<Persisted> => {
      let retries: Retries | undefined;
      for (;;) {
        try {
          return { is: "taken", result: await options.attempt() };
        } catch (error) {
          if (options.signal.aborted || needs.hasEnded()) return STOPPED;
          const pauseMs = (retries ??= new Retries(needs, options)).pauseAfter(error);
          if (pauseMs === undefined) return { is: "refused", error };
          options.onFailure?.(error, retries.patience.refusedSince);
          if (options.signal.aborted) return STOPPED;
          await new Promise<void>((wake) => (pause = clock.setTimer(pauseMs, wake)));
        }
      }
    };
    run().finally(unwatch).then(resolve, reject);
  });
}
