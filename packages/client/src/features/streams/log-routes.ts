import { type Deferred, deferred } from "@quern/core/environment";
import { STREAM_PARTITIONS } from "@quern/core/stores";
import { partitionKeyOf } from "./addresses.ts";

/**
 * How one process reaches a provider's partitions. It takes the provider to have 16 logs, and if it has more, a
 * partition passes each call on. The answer to such a publish says how many there are, and later calls go straight.
 */
export class LogRoute {
  static readonly #routes = new WeakMap<object, Map<string, LogRoute>>();
  readonly #provider: string;
  #logs: number = STREAM_PARTITIONS;
  /** Publishes that may be going the long way, and that a later one must not overtake. */
  #open = 0;
  #switching: Deferred<void> | undefined;

  private constructor(provider: string) {
    this.#provider = provider;
  }

  static of(caller: object, provider: string): LogRoute {
    const routes = LogRoute.#routes.get(caller) ?? new Map<string, LogRoute>();
    let route = routes.get(provider);
    if (route === undefined) LogRoute.#routes.set(caller, routes.set(provider, (route = new LogRoute(provider))));
    return route;
  }

  keyOf(stream: string): string {
    return partitionKeyOf(this.#provider, stream, this.#logs);
  }

  /** `answer` is what a publish gave. */
  learn(answer: unknown): void {
    if (typeof answer !== "number" || answer === this.#logs) return;
    this.#logs = answer;
    if (this.#open > 0) this.#switching ??= deferred();
  }

  async publish(send: () => Promise<unknown>): Promise<void> {
    if (this.#switching !== undefined) await this.#switching.promise;
    this.#open++;
    try {
      this.learn(await send());
    } finally {
      if (--this.#open === 0) this.#switch();
    }
  }

  #switch(): void {
    const switching = this.#switching;
    switching?.resolve();
    // After those that have waited, which a new one would otherwise overtake.
    void switching?.promise.then(() => (this.#switching = undefined));
  }
}
