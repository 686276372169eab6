import type { Endpoints, LinkPool, Peer } from "@quern/client/transport/links";
import type { PeerLinks } from "../membership/index.ts";
import type { Bridges } from "./bridges.ts";

/** Requests between silos, this one included. */
export class SiloPeers implements PeerLinks {
  readonly #self: Peer;
  readonly #pool: LinkPool;
  readonly #endpoints: Endpoints;
  readonly #bridges: Bridges;

  constructor(self: Peer, pool: LinkPool, endpoints: Endpoints, bridges: Bridges) {
    this.#self = self;
    this.#pool = pool;
    this.#endpoints = endpoints;
    this.#bridges = bridges;
  }

  /** Through a third silo, if the link is broken. A request to this silo is not copied. */
  async request(siloId: string, endpoint: string, payload: unknown, timeoutMs: number): Promise<unknown> {
    let bridge = this.#bridges.to(siloId);
    // A dial that gets no answer would take longer than the search.
    const search = bridge === undefined ? this.#bridges.search(siloId) : undefined;
    if (search !== undefined) bridge = await search.then(() => this.#bridges.to(siloId));
    if (bridge === undefined) return this.requestDirectly(siloId, endpoint, payload, timeoutMs);
    return this.#bridges.forward(bridge, { siloId, endpoint, payload, timeoutMs });
  }

  async requestDirectly(siloId: string, endpoint: string, payload: unknown, timeoutMs: number): Promise<unknown> {
    if (siloId === this.#self.id) return this.#endpoints.serve(endpoint, payload, this.#self);
    return this.#pool.linkTo(siloId).request(endpoint, payload, timeoutMs);
  }

  /** To another silo, with no answer and no promise that it arrives. */
  notify(siloId: string, endpoint: string, payload: unknown): void {
    this.#pool.reach(siloId)?.notify(endpoint, payload);
  }

  handle(endpoint: string, handler: (payload: unknown, fromSiloId: string) => unknown): void {
    this.#endpoints.handle(endpoint, (payload, from) => handler(payload, from.id));
  }

  onLost(listener: (siloId: string) => void): void {
    this.#pool.onBroken = listener;
  }

  giveUpLink(siloId: string): void {
    if (!this.#pool.hasFailed(siloId)) this.#pool.drop(siloId, "Only other silos get answers from it.");
  }
}
