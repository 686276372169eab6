import type { Environment } from "@quern/core/environment";
import type { ClusterNews } from "../../calling/calling-host/index.ts";
import { type DialledLink, type LinkPool, PLACED, RELAY, type Redirect } from "../../transport/links/index.ts";
import { type Choice, Ring, slotOf, type Topology } from "../../calling/routing/index.ts";

/** How long a call waits for a first connection to its silo, before a gateway is asked to pass it on. */
const DIAL_PATIENCE_MS = 500;

/** A client's picture of the cluster. It calls a silo directly if it can, and otherwise through a gateway. */
export class ClientTopology implements Topology {
  pool!: LinkPool;
  news: ClusterNews | undefined;
  readonly #environment: Environment;
  readonly #newsByLink = new Map<DialledLink, ClusterNews>();
  #knownSince = new Map<string, number>();
  #ring = new Ring([]);
  #statelessTypes = new Set<string>();
  #turn = 0;

  constructor(environment: Environment) {
    this.#environment = environment;
  }

  /** The open links to silos that take new work. */
  get gateways(): DialledLink[] {
    return [...this.#newsByLink.keys()].filter((link) => link.isOpen && this.#ring.siloIds.includes(link.siloId));
  }

  /** Undefined news means that the link has closed. A cluster that has started afresh counts from the start again. */
  hear(link: DialledLink, news: ClusterNews | undefined): void {
    if (news === undefined) this.#newsByLink.delete(link);
    else this.#newsByLink.set(link, news);
    const [latest] = [...this.#newsByLink.values()].sort((a, b) => b.version - a.version);
    if (latest === undefined || latest === this.news) return;
    const now = this.#environment.livenessClock.now();
    this.news = latest;
    this.#ring = this.#ring.with(latest.silos.filter((silo) => silo.isActive).map((silo) => silo.id));
    this.#statelessTypes = new Set(latest.statelessTypes);
    this.#knownSince = new Map(latest.silos.map(({ id }) => [id, this.#knownSince.get(id) ?? now]));
    this.pool.forgetFailures((id) => this.#knownSince.has(id));
    for (const id of latest.dead) this.pool.drop(id, "The silo was evicted from the cluster.");
    for (const id of this.#ring.siloIds) this.pool.openTo(id);
  }

  choose(grainType: string, key: string, hint: Redirect | undefined): Choice | undefined {
    const hinted = hint?.siloId !== undefined && this.#knownSince.has(hint.siloId) ? hint.siloId : undefined;
    if (hinted === undefined && this.#statelessTypes.has(grainType)) return this.#throughGateway(0);
    const siloId = hinted ?? this.#ring.ownerOf(slotOf(grainType, key));
    if (siloId === undefined) return undefined;
    const destination = this.pool.openTo(siloId);
    const flags = hinted !== undefined && hint?.isPlaced ? PLACED : 0;
    if (destination !== undefined) return { destination, flags, isSticky: true };
    const waitedMs = this.#environment.livenessClock.now() - (this.#knownSince.get(siloId) ?? 0);
    return waitedMs < DIAL_PATIENCE_MS && !this.pool.hasFailed(siloId) ? undefined : this.#throughGateway(RELAY);
  }

  #throughGateway(flags: number): Choice | undefined {
    const { gateways } = this;
    const destination = gateways[this.#turn++ % gateways.length];
    return destination && { destination, flags, isSticky: false };
  }
}
