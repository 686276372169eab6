import { Codec } from "@quern/core/codec";
import { type Clock, deferred, silentLogger, systemClock, systemRandom } from "@quern/core/environment";
import { ActivationEndedError } from "@quern/core/errors";
import type { StateStore, StateWrite } from "@quern/core/stores";
import { memory } from "@quern/providers/memory";
import type { ActivationHost, ActivationPart } from "../../grains/parts/index.ts";
import { StorageProvider, type StorageProviderOptions } from "./index.ts";

export const TIMEOUT_MS = 1000;

/** Lets everything run that is not waiting for time or for a held store. */
export async function settle() {
  for (let round = 0; round < 4; round++) await new Promise(setImmediate);
}

class SteppedClock implements Clock {
  readonly timers = new Set<{ dueAt: number; callback: () => void }>();
  #now = 0;
  now = () => this.#now;
  wallTime = this.now;
  defer = (callback: () => void) => systemClock.defer(callback);

  setTimer(delayMs: number, callback: () => void) {
    const timer = { dueAt: this.#now + delayMs, callback };
    this.timers.add(timer);
    return { cancel: () => void this.timers.delete(timer) };
  }

  async advance(ms: number) {
    await settle();
    this.#now += ms;
    for (const timer of this.timers) if (timer.dueAt <= this.#now && this.timers.delete(timer)) timer.callback();
    await settle();
  }
}

export class FakeHost implements ActivationHost {
  readonly grainType = "Account";
  readonly encodedKey = "a";
  readonly label = "Account/a";
  readonly log = silentLogger;
  readonly parts: ActivationPart[] = [];
  isConstructing = true;
  isEnding = false;
  isRetiring = false;
  isInDoubt = false;
  isFenced = false;
  lease: Promise<void> | undefined;

  attach(part: ActivationPart) {
    this.parts.push(part);
  }

  clearToWrite() {
    if (this.isFenced) throw new ActivationEndedError("The activation has ended.");
    return this.lease;
  }

  setInDoubt(_: ActivationPart, inDoubt: boolean) {
    this.isInDoubt = inDoubt;
  }

  async runJob(job: { run(): unknown }) {
    return job.run();
  }

  advanceEnd() {}

  async deactivate() {
    this.isEnding = true;
  }

  async activate() {
    this.isConstructing = false;
    await Promise.all(this.parts.map(async (part) => part.load?.()));
  }
}

/** A provider over the memory store, whose answers can be held back after the store has acted. */
export async function storageRig(options: Partial<StorageProviderOptions> & { maxBatch?: number } = {}) {
  const clock = new SteppedClock();
  const opened = await memory().open({ roles: ["state"], clock, random: systemRandom, log: silentLogger });
  const inner = opened.state as StateStore;
  const batches: (readonly StateWrite[])[] = [];
  let held: Promise<void> | undefined;
  const answer = <T>(result: Promise<T>) => (held ?? Promise.resolve()).then(() => result);
  const store: StateStore = {
    maxBatch: options.maxBatch ?? inner.maxBatch,
    read: (address) => answer(inner.read(address)),
    write: (writes) => {
      batches.push(writes);
      return answer(inner.write(writes));
    },
    list: (query) => answer(inner.list(query)),
    grainTypes: (serviceId) => answer(inner.grainTypes(serviceId)),
  };
  const providerWith = (changes: Partial<StorageProviderOptions>) =>
    new StorageProvider({
      name: "default",
      store,
      serviceId: "bank",
      codec: new Codec(),
      clock,
      timeoutMs: TIMEOUT_MS,
      log: silentLogger,
      ...changes,
    });
  /** Holds the answers to the calls that are made from now on, until the result is called. */
  const hold = () => {
    const gate = deferred();
    held = gate.promise;
    return () => {
      held = undefined;
      gate.resolve();
    };
  };
  return { clock, inner, store, batches, hold, providerWith, provider: providerWith(options) };
}
