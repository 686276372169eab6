/** Lets many searches wait for one promise, such as a closed slot's, and lets each leave without a trace. */
export class SearchWaits<Search> {
  readonly #byPromise = new Map<Promise<void>, Map<Search, Waiter>>();
  readonly #bySearch = new Map<Search, Map<Search, Waiter>>();

  /** Settles like `step`, or resolves as soon as the search is woken. */
  wait(search: Search, step: Promise<void>): Promise<void> {
    const waiters = this.#byPromise.get(step) ?? this.#follow(step);
    this.#bySearch.set(search, waiters);
    return new Promise((resolve, reject) => waiters.set(search, { resolve, reject }));
  }

  wake(search: Search): void {
    const waiters = this.#bySearch.get(search);
    waiters?.get(search)?.resolve();
    waiters?.delete(search);
    this.#bySearch.delete(search);
  }

  #follow(step: Promise<void>): Map<Search, Waiter> {
    const waiters = new Map<Search, Waiter>();
    const settle = (tell: (waiter: Waiter) => void): void => {
      this.#byPromise.delete(step);
      for (const [search, waiter] of waiters) {
        this.#bySearch.delete(search);
        tell(waiter);
      }
    };
    this.#byPromise.set(step, waiters);
    step.then(
      () => settle(({ resolve }) => resolve()),
      (error: unknown) => settle(({ reject }) => reject(error)),
    );
    return waiters;
  }
}

interface Waiter {
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
}
