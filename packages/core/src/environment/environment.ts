import type { Clock } from "./clock.ts";
import type { Network } from "./network.ts";
import type { Random } from "./random.ts";

/** Everything but the stores that a silo or client takes from the outside world. */
export interface Environment {
  readonly clock: Clock;
  /**
   * Times leases, heartbeats, probes and keep-alives. In production it is `clock`. A test cluster holds it back while
   * it skips time, so that skipping a day does not mean simulating a day of heartbeats.
   */
  readonly livenessClock: Clock;
  readonly random: Random;
  readonly network: Network;
  /** The share of the heap limit that long-lived objects take. A simulation has none, since it would not repeat. */
  readonly heapUse?: () => number;
  /** The default limits in bytes are shares of this; default 2 GiB, so that a simulation repeats on every machine. */
  readonly heapLimitBytes?: number;
  /** How many subscribers a stream's log keeps in memory. A simulation lowers it, so that a few are too many. */
  readonly keptSubscribers?: number;
}
