import { ALIVE } from "@quern/client/features/observers";
import { GrainReference, OBSERVER_PREFIX } from "@quern/core/contracts";
import { catchRejection } from "@quern/core/environment";
import { InvalidArgumentError, isThrown, ObserverGoneError } from "@quern/core/errors";
import type { ObserverSet, ObserverSetOptions } from "@quern/core/observers";
import { durationOption, functionOption, optionsObject, parseOptions } from "@quern/core/option-parsing";
import type { GrainTimer } from "@quern/core/time";
import * as v from "valibot";
import type { Activation } from "../../grains/activations/index.ts";
import { setTimer } from "../../grains/timers/index.ts";

export interface SubscriberSetNeeds {
  callGrain(grain: readonly [grainType: string, key: string], method: string, args: unknown[]): Promise<unknown>;
}

interface Entry<T> {
  readonly observer: T;
  readonly grainType: string;
  heardAt: number;
}

const setOptions = optionsObject({
  expireMs: v.optional(durationOption(100), 60_000),
  onExpired: v.optional(functionOption<(observer: unknown) => void>()),
});

/** A grain's observers. It asks the quiet ones whether they are there, which is how their clients renew. */
export class SubscriberSet<T extends object> implements ObserverSet<T> {
  readonly #needs: SubscriberSetNeeds;
  readonly #activation: Activation;
  readonly #options: v.InferOutput<typeof setOptions>;
  readonly #entries = new Map<string, Entry<T>>();
  #timer: GrainTimer | undefined;

  constructor(needs: SubscriberSetNeeds, activation: Activation, options: ObserverSetOptions<T> = {}) {
    this.#needs = needs;
    this.#activation = activation;
    this.#options = parseOptions("context.observers", setOptions, options, InvalidArgumentError);
  }

  get size(): number {
    return this.#entries.size;
  }

  *[Symbol.iterator](): Iterator<T> {
    for (const { observer } of this.#entries.values()) yield observer;
  }

  add(observer: T): void {
    const { contract, encodedKey } = GrainReference.targetOf(observer, "An observer set");
    if (!contract.name.startsWith(OBSERVER_PREFIX))
      throw new InvalidArgumentError("An observer set takes what createObserver gives.");
    const entry = this.#entries.get(encodedKey) ?? { observer, grainType: contract.name, heardAt: 0 };
    entry.heardAt = this.#now();
    this.#entries.set(encodedKey, entry);
    this.#timer ??= setTimer(this.#activation, () => this.#review(), {
      periodMs: this.#options.expireMs / 4,
      keepAlive: true,
    });
  }

  delete(observer: T): boolean {
    return this.#entries.delete(GrainReference.targetOf(observer, "An observer set").encodedKey);
  }

  notify(call: (observer: T) => unknown): void {
    for (const entry of this.#entries.values()) {
      (async (): Promise<unknown> => call(entry.observer))().catch((err: unknown) => {
        if (isThrown(err, ObserverGoneError)) this.#giveUpOn(entry);
        else this.#activation.log.debug({ err }, "An observer was not notified");
      });
    }
  }

  #now(): number {
    return this.#activation.site.clock.now();
  }

  /** It is dropped in a turn, since `onExpired` is the grain's own code. */
  #giveUpOn(entry: Entry<T>): void {
    entry.heardAt = Number.NEGATIVE_INFINITY;
    this.#timer?.change({ dueMs: 0, periodMs: this.#options.expireMs / 4 });
  }

  #review(): void {
    const { expireMs, onExpired } = this.#options;
    for (const [key, entry] of this.#entries) {
      const quietMs = this.#now() - entry.heardAt;
      if (quietMs >= expireMs) {
        this.#entries.delete(key);
        catchRejection<unknown>(onExpired?.(entry.observer), (err) =>
          this.#activation.log.error({ err }, "onExpired failed"),
        );
      } else if (quietMs >= expireMs / 4) {
        this.#needs.callGrain([entry.grainType, key], ALIVE, []).then(
          () => (entry.heardAt = this.#now()),
          (error: unknown) => error instanceof ObserverGoneError && this.#giveUpOn(entry),
        );
      }
    }
    if (this.#entries.size > 0) return;
    this.#timer?.dispose();
    this.#timer = undefined;
  }
}
