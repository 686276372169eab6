import type { Silo, SiloOptions } from "@quern/silo";
import type { ConfigureSilo, SiloProcess, SimulatedCluster } from "../cluster/index.ts";

export interface FleetNeeds {
  readonly cluster: SimulatedCluster;
  readonly options: SiloOptions;
  readonly configure: ConfigureSilo;
  /** Gives a promise of the moment at which the silo's own callers have finished. */
  onStarted(entry: SiloProcess, silo: Silo): Promise<unknown>;
  /** A stop or a drain has been asked for, and its time runs. */
  onStopping(entry: SiloProcess): void;
  /** `rule` is what the failure breaks, if no fault explains it. */
  onFailure(rule: string, entry: SiloProcess, error: unknown): void;
}

const HOSTS = ["a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "k", "l"];

/** Starts and stops the silos of a run, as an operator would. */
export class Fleet {
  /** The machines that there are. */
  readonly hosts: readonly string[];
  readonly #needs: FleetNeeds;
  readonly #callersDone = new Map<SiloProcess, Promise<unknown>>();
  readonly #leaving = new Set<SiloProcess>();

  /** It has room for a few more than `silos`. */
  constructor(needs: FleetNeeds, silos: number) {
    this.#needs = needs;
    this.hosts = HOSTS.slice(0, Math.max(5, silos + 2));
  }

  /** No silo is starting or stopping. */
  get isSettled(): boolean {
    return this.staying().length === this.#needs.cluster.silos.length;
  }

  /** Serving silos that nobody has asked to stop. */
  staying(): SiloProcess[] {
    return this.#needs.cluster.silos.filter((entry) => this.isStaying(entry));
  }

  isStaying(entry: SiloProcess): boolean {
    return entry.silo !== undefined && !entry.hasEnded && !this.#leaving.has(entry);
  }

  /** Starts a silo on that host or on a free one, unless there is no room. */
  async start(wanted?: string): Promise<void> {
    const { cluster, options, configure } = this.#needs;
    const free = this.hosts.filter((host) => !cluster.silos.some((silo) => silo.host === host));
    const host = free.find((each) => each === wanted) ?? free[0];
    if (host === undefined) return;
    const { entry, started } = cluster.startSilo(host, options, configure);
    try {
      this.#callersDone.set(entry, this.#needs.onStarted(entry, await started));
    } catch (error) {
      this.#needs.onFailure("a silo can join", entry, error);
    }
  }

  /** Stops a silo in order, once its own callers have finished. */
  async retire(entry: SiloProcess): Promise<void> {
    this.#leaving.add(entry);
    await this.#callersDone.get(entry);
    await this.stop(entry);
  }

  /** Moves a silo's grains away, and then retires it. */
  async drain(entry: SiloProcess): Promise<void> {
    const { management, address } = await this.#beginStopping(entry);
    await management.drain(address).catch((error: unknown) => this.#needs.onFailure("a drain ends", entry, error));
    await this.retire(entry);
  }

  async stop(entry: SiloProcess): Promise<void> {
    await (await this.#beginStopping(entry)).stop();
  }

  async #beginStopping(entry: SiloProcess): Promise<Silo> {
    this.#leaving.add(entry);
    // A paused process acts on nothing until it wakes.
    await new Promise<void>((resolve) => entry.environment.clock.defer(resolve));
    this.#needs.onStopping(entry);
    return entry.silo as Silo;
  }
}
