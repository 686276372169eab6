import type { SeededRandom } from "./seeded-random.ts";
import type { Timeline } from "./timeline.ts";

/** The time that one trip takes. */
export interface Latency {
  readonly minMs: number;
  readonly maxMs: number;
}

interface Cut {
  count: number;
  readonly held: (() => void)[];
}

/** Which hosts can reach which, and how fast. */
export class Links {
  latency: Latency;
  readonly random: SeededRandom;
  readonly timeline: Timeline;
  readonly #cuts = new Map<string, Cut>();

  constructor(timeline: Timeline, random: SeededRandom, latency: Latency) {
    this.timeline = timeline;
    this.random = random;
    this.latency = latency;
  }

  tripMs(): number {
    return this.random.magnitude(this.latency.minMs, this.latency.maxMs);
  }

  /** Holds all traffic in one direction. Gives the function that undoes this cut; others on the same link remain. */
  cut(from: string, to: string): () => void {
    const link = `${from}>${to}`;
    const cut = this.#cuts.get(link) ?? { count: 0, held: [] };
    this.#cuts.set(link, cut);
    cut.count++;
    let isUndone = false;
    return () => {
      if (isUndone) return;
      isUndone = true;
      if (--cut.count === 0 && this.#cuts.get(link) === cut) this.#release(link, cut);
    };
  }

  healAll(): void {
    for (const [link, cut] of this.#cuts) this.#release(link, cut);
  }

  /** If the link is cut, says so and calls `retry` once it has healed. */
  holds(from: string, to: string, retry: () => void): boolean {
    const cut = this.#cuts.size === 0 ? undefined : this.#cuts.get(`${from}>${to}`);
    cut?.held.push(retry);
    return cut !== undefined;
  }

  #release(link: string, cut: Cut): void {
    this.#cuts.delete(link);
    // Each connection retransmits in its own time.
    for (const retry of cut.held) this.timeline.schedule("work", this.tripMs() * this.random.between(1, 20), retry);
  }
}
