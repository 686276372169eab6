import { setMaxListeners } from "node:events";
import type { Clock } from "./clock.ts";
import type { Random } from "./random.ts";

/** A promise with its two ends exposed. */
export interface Deferred<T> {
  readonly promise: Promise<T>;
  readonly resolve: (value: T) => void;
  readonly reject: (error: unknown) => void;
}

export function deferred<T = void>(): Deferred<T> {
  let resolve!: (value: T) => void;
  let reject!: (error: unknown) => void;
  const promise = new Promise<T>((onValue, onError) => {
    resolve = onValue;
    reject = onError;
  });
  return { promise, resolve, reject };
}

/** Resolves after the delay, or as soon as the signal aborts. It never rejects. */
export function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  // One signal ends all the pauses of a subsystem, and Node would warn from the eleventh.
  if (signal !== undefined) setMaxListeners(0, signal);
  return new Promise((resolve) => {
    const wake = (): void => {
      timer.cancel();
      signal?.removeEventListener("abort", wake);
      resolve();
    };
    const timer = clock.setTimer(delayMs, wake);
    signal?.addEventListener("abort", wake);
  });
}

/** Settles like `work`, or rejects with `overdue()` after `limitMs`. The work itself goes on. */
export function withDeadline<T>(clock: Clock, limitMs: number, work: Promise<T>, overdue: () => Error): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = clock.setTimer(limitMs, () => reject(overdue()));
    work.then(resolve, reject).then(() => timer.cancel(), reject);
  });
}

/** Bounds a request to a store. If it fails or is late, it throws what `explain` makes of the cause. */
export async function askWithin<T>(
  clock: Clock,
  limitMs: number,
  request: () => Promise<T>,
  explain: (cause: unknown) => unknown = (cause) => cause,
): Promise<T> {
  try {
    return await withDeadline(clock, limitMs, request(), () => new Error(`no answer within ${limitMs} ms`));
  } catch (cause) {
    throw explain(cause);
  }
}

/** Whether `work` settled, either way, within `limitMs`. */
export function settlesWithin(clock: Clock, limitMs: number, work: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = clock.setTimer(limitMs, () => resolve(false));
    const settled = (): void => {
      timer.cancel();
      resolve(true);
    };
    work.then(settled, settled);
  });
}

/** The wait before retry number `attempt` (from 0): doubling up to `maxMs`, less up to half at random. */
export function backOffMs(random: Random, attempt: number, firstMs: number, maxMs: number): number {
  return Math.min(maxMs, firstMs * 2 ** attempt) * (1 - random.next() / 2);
}
