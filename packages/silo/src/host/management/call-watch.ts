import type { IncomingFilter } from "@quern/core/calls";
import { grainLabel } from "@quern/core/contracts";
import type { Random } from "@quern/core/environment";
import { runningTurn, type Site } from "../../grains/activations/index.ts";

/** Totals since the watch began. */
export interface MethodTotals {
  calls: number;
  errors: number;
  totalMs: number;
}

export interface CallSample {
  /** Changes when the totals start again. */
  readonly epoch: string;
  /** By "Type.method". */
  readonly methods: Readonly<Record<string, MethodTotals>>;
  /** Calls by duration: each bucket ends at twice the one before, the first at 1/64 ms. */
  readonly buckets: readonly number[];
  /** Calls in the last few seconds. */
  readonly hot: readonly (readonly [grain: string, callsPerSecond: number])[];
  readonly stuck: readonly { readonly call: string; readonly forMs: number; readonly queued: number }[];
}

type WatchedSite = Pick<Site, "clock" | "filters" | "watch">;

const WATCH_MS = 60_000;
const HOT_WINDOW_MS = 2_000;
const MAX_COUNTED_GRAINS = 10_000;
/** Somebody who is looking wants to see a turn well before it counts as stuck. */
const LONG_MS = 3_000;
const BUCKETS = 24;

/** Measures a silo's calls while somebody is looking, and costs nothing otherwise. */
export class CallWatch {
  readonly #site: WatchedSite;
  readonly #random: Random;
  #methods = new Map<string, MethodTotals>();
  #buckets: number[] = [];
  #counts = new Map<string, number>();
  #hot: CallSample["hot"] = [];
  #countedSince = 0;
  #epoch = "";
  #until = Number.NEGATIVE_INFINITY;

  constructor(site: WatchedSite, random: Random) {
    this.#site = site;
    this.#random = random;
  }

  sample(): CallSample {
    const site = this.#site;
    const now = site.clock.now();
    if (!site.filters.includes(this.#filter)) {
      site.filters = [this.#filter, ...site.filters];
      [this.#methods, this.#buckets, this.#counts] = [new Map(), Array.from({ length: BUCKETS }, () => 0), new Map()];
      [this.#epoch, this.#countedSince] = [this.#random.id(), now];
    }
    this.#until = now + WATCH_MS;
    if (now - this.#countedSince >= HOT_WINDOW_MS) {
      const perSecond = 1000 / (now - this.#countedSince);
      this.#hot = [...this.#counts]
        .sort(([, fewer], [, more]) => more - fewer)
        .slice(0, 10)
        .map(([grain, count]) => [grain, count * perSecond]);
      [this.#counts, this.#countedSince] = [new Map(), now];
    }
    return {
      epoch: this.#epoch,
      methods: structuredClone(Object.fromEntries(this.#methods)),
      buckets: [...this.#buckets],
      hot: this.#hot,
      stuck: this.#longTurns(),
    };
  }

  #longTurns(): CallSample["stuck"] {
    return this.#site.watch
      .longTurns()
      .filter(({ forMs, isStuck }) => isStuck || forMs >= LONG_MS)
      .sort((a, b) => b.forMs - a.forMs)
      .slice(0, 20)
      .map(({ call, forMs, queued }) => ({ call, forMs, queued }));
  }

  readonly #filter: IncomingFilter = async ({ grainId: { type }, method }, next) => {
    const site = this.#site;
    const startedAt = site.clock.now();
    if (startedAt > this.#until) site.filters = site.filters.filter((filter) => filter !== this.#filter);
    if (type.startsWith("$")) return next();
    const grain = grainLabel(type, runningTurn().host.encodedKey);
    const count = this.#counts.get(grain);
    if (count !== undefined || this.#counts.size < MAX_COUNTED_GRAINS) this.#counts.set(grain, (count ?? 0) + 1);
    const totals = this.#methods.get(`${type}.${method}`) ?? { calls: 0, errors: 0, totalMs: 0 };
    this.#methods.set(`${type}.${method}`, totals);
    try {
      return await next();
    } catch (error) {
      totals.errors++;
      throw error;
    } finally {
      const tookMs = site.clock.now() - startedAt;
      totals.calls++;
      totals.totalMs += tookMs;
      (this.#buckets[Math.min(BUCKETS - 1, Math.max(0, Math.ceil(Math.log2(tookMs * 64))))] as number)++;
    }
  };
}
