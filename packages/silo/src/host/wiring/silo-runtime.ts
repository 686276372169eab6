import type { CallingHost, CallingPlan } from "@quern/client/calling/calling-host";
import { LinkPool, Loopback } from "@quern/client/transport/links";
import { type CallHeaders, type IncomingFilter, inScope } from "@quern/core/calls";
import { describeMethod, type Method } from "@quern/core/contracts";
import type { Environment, Logger } from "@quern/core/environment";
import { type EvictedError, SiloUnavailableError } from "@quern/core/errors";
import { createSite, LeaseGate, type Site } from "../../grains/activations/index.ts";
import { Catalog } from "../../grains/catalog/index.ts";
import { ClusterRing, type Directory, RingDirectory, StoreDirectory } from "../../cluster/directory/index.ts";
import { callChains, Dispatcher, failureCapture, HandOver, relay, siloTopology } from "../../grains/dispatch/index.ts";
import { createMembership, type Membership, type SiloProfile } from "../../cluster/membership/index.ts";
import { Loads, Placer, Rebalancer, Shedder } from "../../grains/placement/index.ts";
import { type Authenticate, Authentication } from "../security/index.ts";
import type { SiloSettings } from "../options/index.ts";
import { StorageProvider } from "../../storage/state/index.ts";
import { Bridges, SiloPeers } from "../../cluster/peers/index.ts";
import type { Providers } from "./providers.ts";
import { Server } from "./server.ts";
import { Switchboard } from "./switchboard.ts";

export interface RuntimeSetup {
  readonly settings: SiloSettings;
  readonly plan: CallingPlan & {
    readonly incomingFilters: readonly IncomingFilter[];
    readonly authenticate: Authenticate | undefined;
  };
  readonly environment: Environment;
  readonly log: Logger;
  readonly providers: Providers;
  readonly address: string;
  /** That of the generation which this one replaces. */
  readonly switchboard: Switchboard | undefined;
  readonly onEvicted: (error: EvictedError) => void;
}

const MAX_CACHED_METHODS = 4_096;

/** The subsystems that every silo has, wired together. Features build on these, and are unknown to them. */
export class SiloRuntime {
  readonly id: string;
  readonly address: string;
  readonly settings: SiloSettings;
  readonly environment: Environment;
  readonly log: Logger;
  readonly providers: Providers;
  readonly switchboard: Switchboard;
  readonly host: CallingHost;
  /** Aborts when the silo begins to stop, or this generation of it is evicted. */
  readonly closing: AbortSignal;
  readonly pool: LinkPool;
  readonly peers: SiloPeers;
  readonly membership: Membership;
  readonly cluster: ClusterRing;
  readonly site: Site;
  readonly catalog: Catalog;
  readonly directory: Directory;
  readonly placer: Placer;
  readonly shedder: Shedder;
  readonly rebalancer: Rebalancer | undefined;
  readonly dispatcher: Dispatcher;
  readonly handOver: HandOver;
  readonly authentication: Authentication;
  readonly server: Server;
  stage: "starting" | "running" | "ended" = "starting";
  readonly storage: ReadonlyMap<string, StorageProvider>;
  readonly #methods = new Map<string, Method>();
  readonly #grainTypes: SiloProfile["grainTypes"] = {};

  constructor({ settings, plan, environment, log, providers, address, switchboard, onEvicted }: RuntimeSetup) {
    const { clock, livenessClock, random, network } = environment;
    const { clusterId, serviceId, limits, storageTimeoutMs: timeoutMs } = settings;
    const siloId = `${address}@${random.id().slice(0, 12)}`;
    const self = { role: "silo", id: siloId, identity: undefined } as const;
    this.id = siloId;
    this.address = address;
    this.settings = settings;
    this.environment = environment;
    this.log = log = log.child({ silo: siloId });
    this.providers = providers;

    this.switchboard = switchboard ?? new Switchboard({ self, plan, settings, environment, log });
    const host = (this.host = this.switchboard.host);
    host.actAs(self);
    const { tracker, codec } = host;
    const pool = (this.pool = new LinkPool(host.linkSetup, { network, token: () => undefined }, tracker));
    const { endpoints } = host;
    const bridges = new Bridges({
      self: siloId,
      pool,
      endpoints,
      clock: livenessClock,
      random,
      view: () => cluster.view,
    });
    const peers = (this.peers = new SiloPeers(self, pool, endpoints, bridges));
    const membership = (this.membership = createMembership({
      store: providers.find("membership"),
      clusterId,
      siloId,
      address,
      profile: { grainTypes: this.#grainTypes, metadata: settings.metadata },
      peers,
      hasClients: () => this.server.clients.size > 0,
      environment,
      options: settings.membership,
      log,
      onEvicted,
    }));
    const cluster: ClusterRing = (this.cluster = new ClusterRing(siloId, membership));

    const { hideErrorDetails, versioning } = settings;
    const site: Site = (this.site = createSite(environment, {
      clock,
      log,
      codec,
      settings,
      lease: new LeaseGate(membership),
      chains: callChains(tracker, cluster, peers),
      filters: [...plan.incomingFilters],
      captureFailure: failureCapture({ codec, log, random, types: plan.types, hideErrorDetails }),
    }));
    const catalog = (this.catalog = new Catalog(site));
    const store = providers.find("directory");
    const shared = { cluster, catalog, peers, environment, log };
    const directory = (this.directory =
      store === undefined
        ? new RingDirectory(shared)
        : new StoreDirectory({ ...shared, store, clusterId, timeoutMs, lease: site.lease }));
    const shedder = (this.shedder = new Shedder(catalog, environment, log, settings.maxActivations));
    const loads = new Loads(cluster, catalog, peers, livenessClock);
    const isOverloaded = (): boolean => shedder.isOverloaded;
    const placer = (this.placer = new Placer({ cluster, catalog, peers, loads, random, versioning, isOverloaded }));
    this.rebalancer = settings.rebalance ? new Rebalancer({ cluster, catalog, placer, clock }) : undefined;

    const searching = { cluster, catalog, directory, placer };
    const dispatcher = (this.dispatcher = new Dispatcher({
      ...searching,
      shedder,
      relay: relay(tracker, cluster, site),
      maxKeyBytes: limits.maxKeyBytes,
    }));
    this.handOver = new HandOver(searching, dispatcher, peers);
    this.handOver.attach();
    const loopback = new Loopback(self, clock, dispatcher, tracker);
    const topology = siloTopology({ cluster, catalog, placer, pool, loopback, bridgeTo: (id) => bridges.to(id) });
    this.closing = this.switchboard.connect({ cluster, topology, loopback });
    const authentication = (this.authentication = new Authentication(
      settings.tls !== undefined,
      plan.authenticate,
      log,
    ));
    this.server = new Server({
      host,
      cluster,
      receiver: dispatcher,
      maxConnections: limits.maxConnections,
      authentication,
    });
    cluster.onChange(({ view }) => {
      for (const { id, status } of view.members.values()) if (status === "dead") pool.drop(id, "The silo was evicted.");
      pool.forgetFailures((id) => cluster.isLive(id));
      bridges.forgetUnneeded();
      tracker.retryWaiting();
      for (const listener of host.clusterListeners) listener();
    });

    this.storage = new Map(
      providers
        .all("state")
        .map(({ name, store: stateStore, backEnd: { storage } }) => [
          name,
          new StorageProvider({ name, store: stateStore, storage, serviceId, codec, clock, timeoutMs, log }),
        ]),
    );
  }

  /** `grainType` is named in the error if there is none. */
  storageFor(grainType: string, name: string = "default"): StorageProvider {
    const provider = this.storage.get(name);
    if (provider === undefined) throw this.providers.missing("state", name, `Grain type "${grainType}"`);
    return provider;
  }

  /** Calls a method of the runtime's on any grain. The call is no part of the turn that happens to be running. */
  callGrain(
    [grainType, encodedKey]: readonly [string, string],
    name: string,
    args: unknown[],
    headers?: CallHeaders,
  ): Promise<unknown> {
    if (this.stage === "ended") {
      return Promise.reject(
        new SiloUnavailableError("This silo has stopped, or was evicted.", { outcome: "not-executed" }),
      );
    }
    const method = this.methodOf(grainType, name, 0);
    return inScope(undefined, () => this.host.caller.call({ encodedKey, options: undefined }, method, args, headers));
  }

  /** One object for each method, since a link sends a method's names once for each object. */
  methodOf(grainType: string, name: string, version: number): Method {
    const id = `${grainType} ${name} ${version}`;
    if (this.#methods.size >= MAX_CACHED_METHODS) this.#methods.clear();
    if (!this.#methods.has(id)) this.#methods.set(id, describeMethod(grainType, name, version, {}));
    return this.#methods.get(id) as Method;
  }

  /** Fixes the grain types that the cluster will be told of. */
  sealCatalog(): void {
    Object.assign(this.#grainTypes, this.catalog.profile);
  }
}
