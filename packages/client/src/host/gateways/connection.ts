import { deferred, withDeadline } from "@quern/core/environment";
import { SiloUnavailableError } from "@quern/core/errors";
import { type CallingHost, CLUSTER_NEWS, type ClusterNews } from "../../calling/calling-host/index.ts";
import { addressOf, LinkPool } from "../../transport/links/index.ts";
import type { ClientTopology } from "./client-topology.ts";
import { GatewaySearch } from "./gateway-search.ts";

export interface ConnectionSetup {
  readonly host: CallingHost;
  readonly topology: ClientTopology;
  readonly addresses: () => Promise<readonly string[]>;
  readonly token: () => string | undefined;
}

/** Keeps a client connected to its cluster until it is closed. */
export class Connection {
  readonly pool: LinkPool;
  readonly #setup: ConnectionSetup;
  readonly #search: GatewaySearch;
  readonly #connected = deferred();

  constructor(setup: ConnectionSetup) {
    const { host, topology, token } = setup;
    const { tracker, environment } = host;
    this.#setup = setup;
    this.pool = new LinkPool(
      host.linkSetup,
      { network: environment.network, token },
      {
        onResult: tracker.onResult.bind(tracker),
        onFailure: tracker.onFailure.bind(tracker),
        onBounce: tracker.onBounce.bind(tracker),
        onOpen: () => {},
        onLost: (link, error, saidBye) => {
          topology.hear(link, undefined);
          tracker.onLost(link, error, saidBye);
          this.#search.noteLost(link, error);
        },
      },
    );
    topology.pool = this.pool;
    this.#search = new GatewaySearch({
      environment,
      pool: this.pool,
      addresses: () => this.#addresses(),
      isConnected: () => topology.gateways.length > 0,
    });
    this.#search.onRefused = this.#connected.reject;
    host.endpoints.handle(CLUSTER_NEWS, (news: ClusterNews, from) => {
      const link = [...this.pool.links].find((each) => each.peer === from);
      if (link !== undefined) topology.hear(link, news);
      if (topology.gateways.length > 0) this.#connected.resolve();
      tracker.retryWaiting();
      this.#search.ensure();
      for (const listener of host.clusterListeners) listener();
    });
  }

  open(timeoutMs: number): Promise<void> {
    const { environment, settings } = this.#setup.host;
    this.#search.ensure();
    return withDeadline(environment.livenessClock, timeoutMs, this.#connected.promise, () => {
      const tried = [...this.#search.failures].map(([address, error]) => ` ${address}: ${error.message}`);
      return new SiloUnavailableError(
        `No active silo of the cluster "${settings.clusterId}" answered within ${timeoutMs} ms (connectTimeoutMs). ` +
          `Start one, or check the gateways.${tried.join("")}`,
        { outcome: "not-executed" },
      );
    });
  }

  /** Asks any active silo. */
  async request(endpoint: string, payload: unknown, timeoutMs: number): Promise<unknown> {
    const [gateway] = this.#setup.topology.gateways;
    if (gateway !== undefined) return gateway.request(endpoint, payload, timeoutMs);
    throw new SiloUnavailableError("The client has no connection to an active silo. Try again.", {
      outcome: "not-executed",
    });
  }

  close(): void {
    this.#search.close();
    this.pool.close();
  }

  async #addresses(): Promise<readonly string[]> {
    const lastKnown = this.#setup.topology.news?.silos.map(({ id }) => addressOf(id)) ?? [];
    const listed = await this.#setup.addresses().catch((error: unknown) => {
      if (lastKnown.length === 0) throw error;
      return [];
    });
    return [...new Set([...listed, ...lastKnown])];
  }
}
