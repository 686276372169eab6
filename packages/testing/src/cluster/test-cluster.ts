import type { Client, ClientBuilder, ClientOptions } from "@quern/client";
import { Surface } from "@quern/client/host/surface";
import { GrainReference } from "@quern/core/contracts";
import { InvalidArgumentError } from "@quern/core/errors";
import { parseOptions } from "@quern/core/option-parsing";
import type { RecordAddress, StateWrite } from "@quern/core/stores";
import type { Silo } from "@quern/silo";
import { RunningSilo } from "@quern/silo/host/builder";
import { type StoreCall, type StoreFault, World } from "../world/index.ts";
import {
  type StoreFaultOptions,
  storeFaultOptions,
  type TestClusterOptions,
  type TestClusterSettings,
  testClusterOptions,
} from "./options.ts";
import { type ConfigureSilo, SimulatedCluster, type SiloProcess } from "./simulated-cluster.ts";

/** A silo, its address, or its place in `silos`. */
export type SiloChoice = Silo | string | number;

/** Long enough for every eviction to end. Beyond it, heartbeats are not simulated. */
const FULLY_SIMULATED_MS = 30_000;

/** The runtime keeps its streams' positions as state. A test that fails the next read or write means its own grains'. */
function isRuntimes({ role, args: [subject] }: StoreCall): boolean {
  const addresses = (
    Array.isArray(subject) ? (subject as StateWrite[]).map(({ address }) => address) : [subject]
  ) as RecordAddress[];
  return role === "state" && addresses.every((address) => address?.grainType?.startsWith("$"));
}

/** Real silos in one process, on a simulated clock, network and store. Time moves only while the test waits for it. */
export class TestCluster implements AsyncDisposable {
  client!: Client;
  readonly #settings: TestClusterSettings;
  readonly #world: World;
  readonly #cluster: SimulatedCluster;
  readonly #entries = new Map<Silo, SiloProcess>();
  readonly #clients: Client[] = [];
  #hosts = 0;
  #stopping: Promise<void> | undefined;

  private constructor(settings: TestClusterSettings) {
    this.#settings = settings;
    this.#world = new World({ seed: settings.seed, startTime: settings.startTime });
    this.#cluster = new SimulatedCluster(this.#world, () => undefined);
    this.#world.driver.waitWhile(
      () =>
        this.#clients.some((client) => Surface.hostOf(client).caller.isBusy) ||
        this.silos.some((silo) => this.#entries.get(silo)?.process.state === "running" && RunningSilo.isBusy(silo)),
    );
  }

  static async start(options: TestClusterOptions): Promise<TestCluster> {
    const cluster = new TestCluster(parseOptions("testCluster", testClusterOptions, options));
    try {
      for (let count = 0; count < cluster.#settings.silos; count++) await cluster.addSilo();
      cluster.client = await cluster.addClient();
      return cluster;
    } catch (error) {
      await cluster.stop();
      throw error;
    }
  }

  /** The silos that run, paused or not, oldest first. */
  get silos(): Silo[] {
    return this.#cluster.silos.flatMap(({ silo }) => silo ?? []);
  }

  /** The simulated time, in milliseconds since the Unix epoch. `Date.now()` is not simulated. */
  get now(): number {
    return Math.floor(this.#world.startTime + this.#world.now);
  }

  /** Runs everything that falls due in that time, in order. 0 only lets the work under way finish. */
  async advanceTime(durationMs: number): Promise<void> {
    if (!(durationMs >= 0 && durationMs < Number.POSITIVE_INFINITY)) {
      throw new InvalidArgumentError("advanceTime takes a number of milliseconds, at least 0.");
    }
    await this.#world.advance(Math.min(durationMs, FULLY_SIMULATED_MS));
    if (durationMs <= FULLY_SIMULATED_MS) return;
    this.#world.timeline.holdLiveness(durationMs - FULLY_SIMULATED_MS);
    await this.#world.advance(durationMs - FULLY_SIMULATED_MS);
  }

  /** Lets time run until `work` settles. Calls need no such help; a wait for a timer or an event does. */
  until<T>(work: PromiseLike<T>): Promise<T> {
    return this.#world.driver.wait(work);
  }

  /** `configure` replaces the cluster's, as for a newer version of the application. */
  addSilo(configure?: ConfigureSilo): Promise<Silo> {
    return this.#startOn(`silo${++this.#hosts}`, configure);
  }

  async addClient(options: ClientOptions = {}, configure = this.#settings.configureClient): Promise<Client> {
    const { siloOptions, clientOptions } = this.#settings;
    const { clusterId = "default", logLevel = "warn" } = siloOptions;
    const prepare = (builder: ClientBuilder): unknown => {
      for (const type of RunningSilo.featuresOf(this.#entry(0).silo as Silo).runtime.host.types) builder.addType(type);
      return configure?.(builder);
    };
    const all = { clusterId, logLevel, ...clientOptions, ...options };
    const { client } = await this.until(this.#cluster.connectClient(`client${++this.#hosts}`, all, prepare));
    this.#clients.push(client);
    await this.#world.driver.settle();
    return client;
  }

  /** As SIGKILL. */
  async kill(silo: SiloChoice): Promise<void> {
    this.#entry(silo).process.kill();
    await this.#world.driver.settle();
  }

  /** Kills the silo if it still runs, and starts a new one on its address. */
  async restart(silo: SiloChoice, configure?: ConfigureSilo): Promise<Silo> {
    const { host, process } = this.#entry(silo);
    process.kill();
    return this.#startOn(host, configure);
  }

  /** As SIGSTOP, until `resume` or `heal`. */
  pause(silo: SiloChoice): void {
    this.#entry(silo).process.pause();
  }

  resume(silo: SiloChoice): void {
    this.#entry(silo).process.resume();
  }

  /** Cuts these silos off from `others`, by default all the rest. Clients and the store still reach both sides. */
  partition(side: SiloChoice | readonly SiloChoice[], others?: SiloChoice | readonly SiloChoice[]): void {
    const hostsOf = (silos: SiloChoice | readonly SiloChoice[]): string[] =>
      [silos].flat().map((silo) => this.#entry(silo).host);
    const inside = hostsOf(side);
    this.#cluster.partition(
      inside,
      hostsOf(others ?? this.silos).filter((host) => !inside.includes(host)),
      false,
    );
  }

  /** Ends every partition, pause and store fault. */
  heal(): void {
    this.#world.links.healAll();
    this.#world.stores.faults.liftAll();
    for (const process of this.#cluster.processes) process.resume();
  }

  /** Makes store calls fail, hang or take long, until the fault is lifted. */
  failStore(options: StoreFaultOptions = {}): StoreFault {
    const { role, operation, ...rule } = parseOptions("failStore", storeFaultOptions, options);
    const matches = (call: StoreCall): boolean =>
      call.role === role && call.method === (operation ?? call.method) && !isRuntimes(call);
    return this.#world.stores.faults.add({ ...rule, matches });
  }

  /** Resolves once the grain has no activation. */
  async deactivate(reference: object): Promise<void> {
    const { contract, encodedKey } = GrainReference.targetOf(reference, "deactivate");
    const activations = this.silos.flatMap((silo) => [
      ...(RunningSilo.featuresOf(silo).runtime.catalog.types.get(contract.name)?.all() ?? []),
    ]);
    const own = activations.filter((activation) => activation.encodedKey === encodedKey);
    await this.until(Promise.all(own.map((activation) => activation.deactivate("requested"))));
    await this.#world.driver.settle();
  }

  stop(): Promise<void> {
    return (this.#stopping ??= this.#stop());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  async #stop(): Promise<void> {
    this.heal();
    await this.until(Promise.all(this.#clients.map((client) => client.close())));
    await this.until(Promise.all(this.silos.map((silo) => silo.stop())));
    this.#world.driver.close();
  }

  async #startOn(host: string, configure: ConfigureSilo | undefined): Promise<Silo> {
    const { siloOptions, configure: usual = () => {} } = this.#settings;
    const { entry, started } = this.#cluster.startSilo(host, siloOptions, configure ?? usual);
    const silo = await this.until(started);
    this.#entries.set(silo, entry);
    await this.#world.driver.settle();
    return silo;
  }

  #entry(choice: SiloChoice): SiloProcess {
    const silo =
      typeof choice === "string"
        ? [...this.#entries.keys()].findLast(({ address }) => address === choice)
        : typeof choice === "number"
          ? this.silos[choice]
          : choice;
    const entry = silo && this.#entries.get(silo);
    if (entry !== undefined) return entry;
    throw new InvalidArgumentError(
      "That is not a silo of this cluster. Give one of cluster.silos, its address or its index.",
    );
  }
}

/** Starts a cluster for a test. */
export function testCluster(options: TestClusterOptions = {}): Promise<TestCluster> {
  return TestCluster.start(options);
}
