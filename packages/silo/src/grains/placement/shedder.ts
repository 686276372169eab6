import type { Environment, Logger, Timer } from "@quern/core/environment";
import type { Catalog } from "../catalog/index.ts";

const SAMPLE_MS = 500;
const SAMPLE_EVERY_ACTIVATIONS = 2_048;
const SHED_ABOVE = 0.7;
const RELAX_BELOW = 0.55;
/** With so few, the memory is somebody else's. */
const FEWEST_KEPT = 256;

/** Deactivates the coldest activations when there are too many, or when the heap is filling. */
export class Shedder {
  readonly #catalog: Catalog;
  readonly #environment: Environment;
  readonly #log: Logger;
  readonly #maxActivations: number;
  /** What the heap has been found to bear. */
  #heapCap = Number.POSITIVE_INFINITY;
  #lastUse = 0;
  #sinceSample = 0;
  #ending = 0;
  #isScheduled = false;
  #timer: Timer | undefined;

  constructor(catalog: Catalog, environment: Environment, log: Logger, maxActivations: number) {
    this.#catalog = catalog;
    this.#environment = environment;
    this.#log = log;
    this.#maxActivations = maxActivations;
    if (environment.heapUse !== undefined) this.#tick();
  }

  get isOverloaded(): boolean {
    return this.#catalog.count >= this.#cap;
  }

  /** Shedding keeps the count near the limit, unless the activations cannot end. */
  get isFarOverLimit(): boolean {
    return this.#catalog.count >= 2 * this.#cap;
  }

  noteActivation(): void {
    if (++this.#sinceSample >= SAMPLE_EVERY_ACTIVATIONS) this.#sample();
    if (this.#isScheduled || this.#catalog.count - this.#ending <= this.#cap) return;
    this.#isScheduled = true;
    this.#environment.clock.defer(() => {
      this.#isScheduled = false;
      this.#shed();
    });
  }

  close(): void {
    this.#timer?.cancel();
  }

  get #cap(): number {
    return Math.min(this.#maxActivations, this.#heapCap);
  }

  #tick(): void {
    this.#sample();
    this.#shed();
    this.#timer = this.#environment.livenessClock.setTimer(SAMPLE_MS, () => this.#tick());
  }

  #sample(): void {
    this.#sinceSample = 0;
    const use = this.#environment.heapUse?.() ?? 0;
    // Until a collection has lowered it, the figure still counts what has been shed.
    const wasCollected = use < this.#lastUse;
    const isCapped = this.#heapCap !== Number.POSITIVE_INFINITY;
    this.#lastUse = use;
    if (use > SHED_ABOVE && (wasCollected || !isCapped)) {
      this.#heapCap = Math.max(FEWEST_KEPT, Math.floor(this.#catalog.count * 0.8));
      if (!isCapped)
        this.#log.warn({ keeps: this.#heapCap }, "The heap is filling, so cold activations are being shed");
    } else if (use < RELAX_BELOW && isCapped) {
      this.#heapCap =
        this.#heapCap > 2 * this.#catalog.count ? Number.POSITIVE_INFINITY : Math.ceil(this.#heapCap * 1.02);
    }
  }

  #shed(): void {
    const held = this.#catalog.count - this.#ending;
    if (held <= this.#cap) return;
    // A little more than is needed, so that the buckets are not walked for every activation.
    const share = (held - Math.floor(this.#cap * 0.98)) / this.#catalog.count;
    for (const type of this.#catalog.types.values()) {
      let quota = Math.ceil(type.count * share);
      for (const activation of type.collector.coldest()) {
        if (quota <= 0) break;
        if (activation.isRetiring || !activation.isActive || activation.isAtWork) continue;
        quota--;
        const gone = activation.retire("memory-pressure");
        if (activation.isGone) continue;
        this.#ending++;
        void gone.then(() => this.#ending--);
      }
    }
  }
}
