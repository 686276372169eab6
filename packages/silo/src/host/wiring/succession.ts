import { inScope } from "@quern/core/calls";
import { sleep } from "@quern/core/environment";
import type { EvictedError } from "@quern/core/errors";
import type { GrainRegistration } from "./host-grain.ts";
import { halt, join } from "./cluster-life.ts";
import type { RuntimeSetup } from "./silo-runtime.ts";
import type { Services } from "./services.ts";
import type { Outside } from "./features.ts";
import { Generation } from "./generation.ts";

export interface SuccessionSetup extends Omit<RuntimeSetup, "switchboard" | "onEvicted"> {
  readonly services: Services;
  readonly grains: readonly GrainRegistration[];
  readonly outside: Outside;
  /** The silo was evicted, has halted, and must stop. */
  readonly onEnded: (error: EvictedError) => void;
}

/** A silo's generations: one, or with `rejoin` another after each eviction. */
export class Succession {
  current: Generation;
  readonly #setup: SuccessionSetup;
  #mayRejoin = false;

  constructor(setup: SuccessionSetup) {
    this.#setup = setup;
    this.current = this.#create(undefined);
  }

  equip(): Promise<void> {
    return this.current.equip(this.#setup.services, this.#setup.grains, this.#setup.outside);
  }

  /** If the first generation cannot join, the start fails. */
  async joinFirst(): Promise<void> {
    await join(this.current.runtime);
    this.#mayRejoin = this.#setup.settings.rejoin;
    await Promise.all(this.current.features.sources.map((source) => source.begin()));
  }

  /** For the first generation, the start-up tasks come before this. */
  noteStarted(): void {
    const { runtime } = this.current;
    if (runtime.stage === "starting" && runtime.cluster.takesActivations) runtime.stage = "running";
  }

  /** The silo has begun to stop. */
  close(): void {
    this.#mayRejoin = false;
  }

  #create(before: Generation | undefined): Generation {
    const generation: Generation = new Generation({
      ...this.#setup,
      switchboard: before?.runtime.switchboard,
      onEvicted: (error) => inScope(undefined, () => this.#onEvicted(generation, error)),
    });
    return generation;
  }

  #onEvicted(generation: Generation, err: EvictedError): void {
    const { runtime } = generation;
    // One that was drained is meant to go.
    if (this.#mayRejoin && !runtime.cluster.isLeaving) {
      runtime.log.error({ err }, "This silo was evicted, and joins again");
      return void this.#succeed(generation, err);
    }
    runtime.log.error({ err }, "This silo was evicted, and stops");
    halt(runtime, "its silo was evicted from the cluster.");
    this.#setup.onEnded(err);
  }

  async #succeed(before: Generation, cause: Error): Promise<void> {
    const leaseMs = before.runtime.membership.longestLeaseMs + this.#setup.settings.membership.leaseMarginMs;
    before.retire(cause);
    const generation = (this.current = this.#create(before));
    const { runtime } = generation;
    try {
      await this.equip();
      // If the table was wiped, it says nothing of the leases that other silos still hold.
      await sleep(runtime.environment.livenessClock, leaseMs, runtime.closing);
      if (!this.#mayRejoin) return;
      await join(runtime);
      this.noteStarted();
    } catch (err) {
      if (this.current !== generation || !this.#mayRejoin) return;
      runtime.log.warn({ err }, "This silo could not join again, and goes on trying");
      await runtime.membership.finish();
      if (this.#mayRejoin) void this.#succeed(generation, cause);
    }
  }
}
