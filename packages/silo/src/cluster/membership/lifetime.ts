import { type Clock, deferred, type Timer } from "@quern/core/environment";
import { SiloUnavailableError } from "@quern/core/errors";

function stopped(): Error {
  return new SiloUnavailableError("This silo has stopped taking part in the cluster.");
}

/** Timers and waits that all end together, so that a halted silo leaves no handle open. */
export class Lifetime {
  isOver = false;
  readonly #clock: Clock;
  readonly #pending = new Set<() => void>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  now(): number {
    return this.#clock.now();
  }

  /** Calls back after the delay, or calls `onEnd` if the lifetime ends first. */
  setTimer(delayMs: number, callback: () => void, onEnd?: () => void): Timer {
    const end = (): void => {
      timer.cancel();
      onEnd?.();
    };
    const timer = this.#clock.setTimer(delayMs, () => {
      this.#pending.delete(end);
      callback();
    });
    if (this.isOver) end();
    else this.#pending.add(end);
    return {
      cancel: () => {
        this.#pending.delete(end);
        timer.cancel();
      },
    };
  }

  every(periodMs: number, callback: () => void): void {
    this.setTimer(periodMs, () => {
      this.every(periodMs, callback);
      callback();
    });
  }

  /** Rejects if the lifetime ends first. */
  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve, reject) => this.setTimer(delayMs, resolve, () => reject(stopped())));
  }

  /** Settles like `work`, but rejects after `limitMs` or at the end of the lifetime. */
  within<T>(limitMs: number, work: () => Promise<T>, overdue: () => Error): Promise<T> {
    if (this.isOver) return Promise.reject(stopped());
    const { promise, resolve, reject } = deferred<T>();
    const timer = this.setTimer(
      limitMs,
      () => reject(overdue()),
      () => reject(stopped()),
    );
    new Promise<T>((settle) => settle(work())).then(resolve, reject).then(() => timer.cancel(), reject);
    return promise;
  }

  end(): void {
    this.isOver = true;
    for (const end of this.#pending) end();
    this.#pending.clear();
  }
}
