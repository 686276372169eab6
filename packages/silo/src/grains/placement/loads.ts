import type { Clock } from "@quern/core/environment";
import type { Catalog } from "../catalog/index.ts";
import type { ClusterRing } from "../../cluster/directory/index.ts";
import type { Peers } from "../../cluster/membership/index.ts";

const FRESH_MS = 1_000;
const ASK_TIMEOUT_MS = 500;

/** How many activations each silo has. It is asked for only while a placement wants to know. */
export class Loads {
  readonly #cluster: ClusterRing;
  readonly #catalog: Catalog;
  readonly #peers: Peers;
  readonly #clock: Clock;
  #counts = new Map<string, number>();
  #freshUntil = Number.NEGATIVE_INFINITY;
  #refreshing: Promise<void> | undefined;

  constructor(cluster: ClusterRing, catalog: Catalog, peers: Peers, clock: Clock) {
    this.#cluster = cluster;
    this.#catalog = catalog;
    this.#peers = peers;
    this.#clock = clock;
    peers.handle("placement.load", () => catalog.count);
  }

  /** Gives a promise if the counts are too old to use. */
  refresh(): Promise<void> | undefined {
    if (this.#clock.now() < this.#freshUntil) return undefined;
    return (this.#refreshing ??= this.#ask());
  }

  of(siloId: string): number {
    return siloId === this.#cluster.self ? this.#catalog.count : (this.#counts.get(siloId) ?? 0);
  }

  /** Or every placement until the next refresh would pick the same silo. */
  notePlaced(siloId: string): void {
    this.#counts.set(siloId, this.of(siloId) + 1);
  }

  async #ask(): Promise<void> {
    const others = this.#cluster.ring.siloIds.filter((id) => id !== this.#cluster.self);
    const counts = others.map(async (id): Promise<[string, number]> => {
      const count = await this.#peers
        .request(id, "placement.load", null, ASK_TIMEOUT_MS)
        .catch(() => Number.MAX_SAFE_INTEGER);
      return [id, count as number];
    });
    this.#counts = new Map(await Promise.all(counts));
    this.#freshUntil = this.#clock.now() + FRESH_MS;
    this.#refreshing = undefined;
  }
}
