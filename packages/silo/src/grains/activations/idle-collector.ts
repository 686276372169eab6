import { inScope } from "@quern/core/calls";
import type { Clock, Timer } from "@quern/core/environment";
import type { Activation } from "./activation.ts";

interface Bucket {
  readonly activations: Set<Activation>;
  timer: Timer;
}

const BUCKETS_PER_IDLE_PERIOD = 8;
const WIDEST_BUCKET_MS = 60_000;
const SLICE = 2_000;

/** Deactivates idle activations of one grain type. A call only notes the time; a bucket is sorted when it falls due. */
export class IdleCollector {
  readonly #clock: Clock;
  readonly #idleMs: number;
  readonly #widthMs: number;
  readonly #buckets = new Map<number, Bucket>();

  constructor(clock: Clock, idleMs: number) {
    this.#clock = clock;
    this.#idleMs = idleMs;
    this.#widthMs = Math.ceil(Math.min(WIDEST_BUCKET_MS, idleMs / BUCKETS_PER_IDLE_PERIOD));
  }

  /** Call it again if the activation may now be due earlier. */
  track(activation: Activation): void {
    this.forget(activation);
    const dueAt = Math.max(this.#dueAt(activation), this.#clock.now() + 1);
    if (dueAt === Number.POSITIVE_INFINITY) return;
    const at = Math.ceil(dueAt / this.#widthMs) * this.#widthMs;
    activation.idleBucket = (this.#buckets.get(at) ?? this.#open(at)).activations.add(activation);
  }

  forget(activation: Activation): void {
    activation.idleBucket?.delete(activation);
    activation.idleBucket = undefined;
  }

  /** Roughly from the longest unused on. */
  *coldest(): Generator<Activation> {
    for (const at of [...this.#buckets.keys()].sort((a, b) => a - b)) {
      for (const activation of this.#buckets.get(at)?.activations ?? []) {
        if (this.#dueAt(activation) > at) this.track(activation);
        else yield activation;
      }
    }
  }

  close(): void {
    for (const { timer } of this.#buckets.values()) timer.cancel();
    this.#buckets.clear();
  }

  isUnused(activation: Activation): boolean {
    return !activation.hasBusyParts && this.#dueAt(activation) <= this.#clock.now();
  }

  #dueAt({ usedAt, keptUntil }: Activation): number {
    return Math.max(usedAt + this.#idleMs, keptUntil);
  }

  #open(at: number): Bucket {
    const timer = inScope(undefined, () => this.#clock.setTimer(at - this.#clock.now(), () => this.#collect(at)));
    const bucket = { activations: new Set<Activation>(), timer };
    this.#buckets.set(at, bucket);
    return bucket;
  }

  #collect(at: number): void {
    const bucket = this.#buckets.get(at) as Bucket;
    let count = 0;
    for (const activation of bucket.activations) {
      if (++count > SLICE) {
        bucket.timer = this.#clock.setTimer(0, () => this.#collect(at));
        return;
      }
      const isInUse = activation.queueLength > 0 || activation.runningTurns().some((turn) => turn.keepsAlive);
      if (!isInUse && this.isUnused(activation)) void activation.retire("idle", { resolve: "unless-used" });
      // One that waits for a tick to end may be called meanwhile, and then stays.
      if (activation.isEnding) this.forget(activation);
      else this.track(activation);
    }
    this.#buckets.delete(at);
  }
}
