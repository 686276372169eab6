import { SiloUnavailableError } from "@quern/core/errors";
import { Features, type Outside } from "./features.ts";
import { type GrainRegistration, hostGrain } from "./host-grain.ts";
import { type RuntimeSetup, SiloRuntime } from "./silo-runtime.ts";
import type { Services } from "./services.ts";
import { startTelemetry } from "../telemetry/index.ts";

/** One membership of the cluster, under one silo id, with all that ends if it is evicted. */
export class Generation {
  readonly runtime: SiloRuntime;
  /** Set by `equip`. */
  features!: Features;
  #stopTelemetry: () => void = () => {};

  constructor(setup: RuntimeSetup) {
    this.runtime = new SiloRuntime(setup);
  }

  /** The features and the grain types are there when this returns. The promise is for the telemetry. */
  async equip(services: Services, grains: readonly GrainRegistration[], outside: Outside): Promise<void> {
    this.features = new Features(this.runtime, services, outside);
    for (const grain of grains) hostGrain(this.features, grain);
    const { address, host, catalog, storage, cluster, server } = this.runtime;
    const { streams } = this.features;
    const gauged = { view: () => cluster.view, clients: () => server.clients.size };
    this.#stopTelemetry = await startTelemetry({ address, host, catalog, storage, streams, ...gauged });
  }

  async closeFeatures(): Promise<void> {
    this.#stopTelemetry();
    await this.features?.reminders.close();
    this.features?.observers.close();
    await this.features?.transactions.close();
    const brokers = [...(this.features?.sources ?? []), ...(this.features?.sinks ?? [])];
    await Promise.all(brokers.map((each) => each.close()));
  }

  /** Ends it at once, and leaves the silo's calling side, listener and back ends to the next. */
  retire(cause: Error): void {
    const { switchboard, cluster, membership, catalog, rebalancer, shedder, directory, server, pool } = this.runtime;
    switchboard.cut();
    cluster.isLeaving = true;
    this.runtime.stage = "ended";
    membership.halt();
    catalog.close(new SiloUnavailableError("The grain's silo was evicted from the cluster.", { cause }));
    rebalancer?.close();
    shedder.close();
    directory.close();
    void this.closeFeatures();
    void server.close(false);
    pool.close();
    // Also those that have not left: a fenced turn may have made them, from a state that is out of date.
    switchboard.host.tracker.reset("its silo was evicted from the cluster.");
  }
}
