import type { Client } from "@quern/client";
import { type Clock, silentLogger, sleep } from "@quern/core/environment";
import type { StateWrite } from "@quern/core/stores";
import type { Silo, SiloBuilder } from "@quern/silo";
import type { SiloFate, Violation } from "../checkers/index.ts";
import { type ConfigureSilo, type SiloProcess, SimulatedCluster, type SimulatedHost } from "../cluster/index.ts";
import { type SeededRandom, type StoreCall, World } from "../world/index.ts";
import { addBeacons } from "./beacons.ts";
import { describeThrown, describeWithStack } from "./describe.ts";
import { Fleet } from "./fleet.ts";
import { History } from "./history.ts";
import { type OrdealNeeds, OrdealStage } from "./ordeal.ts";
import { Roster } from "./roster.ts";
import { traceLogger } from "./trace-logger.ts";
import { checkExclusion, checkUnharmed } from "./verdict.ts";
import { type Weather, weatherOf } from "./weather.ts";
import type { Caller, Simulation, Workload, WorkloadRun } from "./workload.ts";

export interface RunOptions {
  readonly trace?: ((line: string) => void) | undefined;
  /** Runs after the workload's own. Tests break a guarantee here, to see that the checkers notice. */
  readonly configureSilo?: ConfigureSilo | undefined;
}

/** Evictions that were under way, a link that must time out, and a fence. */
const RECOVERY_MS = 35_000;
const BALANCED_CLIENT = "client2";
const HIDDEN_HOST = "a";
/** Less than a call's timeout, since the one silo that a client cannot reach may be the last one left. */
const BALANCED_MS = 20_000;
/** Callers slow down after this long, so that a long ordeal does not cost many more calls. */
const EAGER_MS = 14_000;
const STOP_TIMEOUT_MS = 25_000;
/** A stop keeps the end of its time for the hooks of turns that heed their signals, and for passing calls on. */
const ABORT_AT_SHARE = 0.88;
const FENCE_AT_SHARE = 0.979;
/** Time that is skipped does not count. */
const LONGEST_RUN_MS = 1_800_000;

function callerOf(name: string, grains: Client | Silo, clock: Clock, isLeaving: () => boolean): Caller {
  return { name, grains, sleep: (durationMs) => sleep(clock, durationMs), isLeaving };
}

/** One seed of one workload: a cluster, its callers, and the faults that strike them. */
export class Run implements Simulation, OrdealNeeds {
  readonly cluster: SimulatedCluster;
  readonly random: SeededRandom;
  readonly history: History;
  readonly roster: Roster;
  readonly fleet: Fleet;
  readonly violations: Violation[] = [];
  readonly faults: string[] = [];
  firstFailureAt: number = Number.POSITIVE_INFINITY;
  isBusy = true;
  readonly #world: World;
  readonly #options: RunOptions;
  readonly #faultRandom: SeededRandom;
  readonly #weather: Weather;
  readonly #workload: WorkloadRun;
  #isHostHidden = false;
  #recoveredAtMs = 0;
  #finishedAt = Number.POSITIVE_INFINITY;

  constructor(workload: Workload, seed: number, options: RunOptions) {
    const latency = { minMs: 0.05, maxMs: [1, 5, 30][seed % 3] as number };
    const onUncaught = (error: unknown): void => this.violate("nothing is thrown at the process", error);
    this.#world = new World({ seed, latency, onUncaught });
    this.#options = options;
    this.random = this.#world.random.fork();
    this.#faultRandom = this.#world.random.fork();
    this.#weather = weatherOf(seed);
    this.cluster = new SimulatedCluster(this.#world, (name) =>
      options.trace === undefined ? silentLogger : traceLogger((line) => this.trace(`${name}: ${line}`)),
    );
    this.roster = new Roster(this.cluster);
    this.history = new History({
      nowMs: () => this.#world.now,
      trace: (line) => this.trace(line),
      fateOf: (name) => this.roster.memberNamed(name) as SiloFate,
    });
    this.fleet = new Fleet(
      {
        cluster: this.cluster,
        options: { membership: this.#weather.membership, stopTimeoutMs: STOP_TIMEOUT_MS },
        configure: (builder, host) => this.#configure(builder, host),
        onStarted: (entry) => this.#act(this.callerOn(entry, 1)),
        onStopping: (entry) => this.#timeStop(entry),
        onFailure: (rule, { name }, error) => {
          if (this.#isUnharmed) this.violate(rule, error);
          this.trace(`${name}: ${describeThrown(error)}`);
        },
      },
      this.#weather.silos,
    );
    this.#world.stores.observeSending((call) => this.#noteWrites(call));
    this.#workload = workload.start(this);
  }

  get wasSplit(): boolean {
    return this.roster.wasSplit;
  }

  get outsideMessages(): number {
    return this.#workload.outsideMessages?.() ?? 0;
  }

  get isClientStranded(): boolean {
    return this.#isHostHidden && this.fleet.staying().every(({ host }) => host === HIDDEN_HOST);
  }

  get mayHarm(): boolean {
    const { ordeal } = this.#weather;
    return this.isBusy && ordeal.is === "storm" && ordeal.faults.some(({ isGentle }) => !isGentle);
  }

  get #isUnharmed(): boolean {
    return this.firstFailureAt === Number.POSITIVE_INFINITY;
  }

  trace(line: string): void {
    this.#options.trace?.(`${this.#world.now.toFixed(1).padStart(9)} ${line}`);
  }

  violate(rule: string, error: unknown): void {
    this.violations.push({ rule, detail: describeWithStack(error) });
    this.trace(`VIOLATION of "${rule}"`);
  }

  noteFault(name: string, what: string): void {
    this.faults.push(name);
    this.trace(`FAULT ${name}: ${what}`);
  }

  noteHarm(name: string, what: string, forMs: number = 0): void {
    this.#endHarmlessness();
    this.#recoveredAtMs = Math.max(this.#recoveredAtMs, this.#world.now + forMs + RECOVERY_MS);
    this.noteFault(name, what);
  }

  startSilo(host?: string): Promise<void> {
    return this.fleet.start(host);
  }

  callerOn(entry: SiloProcess, index: number = 0): Caller {
    const isLeaving = (): boolean => !this.fleet.isStaying(entry);
    return callerOf(`${entry.name}/${index}`, entry.silo as Silo, entry.environment.clock, isLeaving);
  }

  skipTime(durationMs: number): Promise<void> {
    this.#world.timeline.holdLiveness(durationMs);
    return this.#world.sleep(durationMs);
  }

  async play(): Promise<void> {
    const overdue = new Promise<void>((resolve) => this.#world.timeline.schedule("liveness", LONGEST_RUN_MS, resolve));
    const story = this.#story().catch((error: unknown) =>
      this.violate("every grain answers once the faults stop", error),
    );
    const hang = overdue.then(() => this.violate("everything ends", "The run hangs."));
    await this.#world.driver.hurry(Promise.race([story, hang]));
    this.#world.driver.close();
    if (this.#isUnharmed) this.#checkNobodyEvicted();
    // What the last stop does to the calls of background work is not the workload's concern.
    const unharmedUpTo = Math.min(this.firstFailureAt, this.#finishedAt);
    this.violations.push(
      ...this.#workload.check(),
      ...(this.wasSplit ? [] : checkExclusion(this.history)),
      ...checkUnharmed(this.history.calls, unharmedUpTo, (call) => this.#workload.mayFail?.(call) ?? false),
    );
  }

  async #story(): Promise<void> {
    const { fleet } = this;
    const { silos, ordeal } = this.#weather;
    await Promise.all(Array.from({ length: silos }, () => fleet.start()));
    const direct = await this.#connect("client1");
    const stage = new OrdealStage(this, this.#faultRandom, direct);
    // As behind a load balancer: its calls to that host must be relayed.
    if (silos > 1 && stage.random.chance(0.4)) {
      const heal = this.cluster.partition([BALANCED_CLIENT], [HIDDEN_HOST], false);
      this.#isHostHidden = true;
      stage.undoAfter(BALANCED_MS, () => {
        this.#isHostHidden = false;
        this.trace(`${BALANCED_CLIENT} can reach ${HIDDEN_HOST} from now on`);
        heal();
      });
    }
    const clients = [direct, await this.#connect(BALANCED_CLIENT)];
    const actors = clients.flatMap((client) =>
      [1, 2].map((index) => this.#act({ ...client, name: `${client.name}/${index}` })),
    );
    await stage.play(ordeal);
    this.isBusy = false;
    this.#recoveredAtMs = Math.max(this.#recoveredAtMs, this.#world.now + (this.#isUnharmed ? 2_000 : RECOVERY_MS));
    await Promise.all(actors);
    await this.#workload.settled?.();
    while (this.#world.now < this.#recoveredAtMs || !fleet.isSettled) await this.#world.sleep(1_000);
    while (fleet.staying().length === 0) await Promise.all([fleet.start(), this.#world.sleep(1_000)]);
    this.trace("The faults are over");
    await this.#workload.finish(direct);
    await Promise.all(clients.map(({ grains }) => (grains as Client).close()));
    this.#finishedAt = this.history.position;
    await Promise.all(fleet.staying().map((entry) => fleet.stop(entry)));
  }

  #configure(builder: SiloBuilder, host: SimulatedHost): unknown {
    if (this.#weather.usesDirectoryStore) builder.useDirectory(host.connect(this.cluster.backEnd));
    addBeacons(builder);
    this.#workload.configureSilo(builder, host);
    return this.#options.configureSilo?.(builder, host);
  }

  async #connect(name: string): Promise<Caller> {
    const { client, environment } = await this.cluster.connectClient(name, {}, (builder) =>
      this.#workload.configureClient?.(builder),
    );
    return callerOf(name, client, environment.clock, () => false);
  }

  async #act(caller: Caller): Promise<void> {
    for (;;) {
      await caller.sleep(
        this.#world.now < EAGER_MS ? this.random.magnitude(20, 1_500) : this.random.magnitude(200, 6_000),
      );
      if (!this.isBusy || caller.isLeaving()) return;
      await this.#workload.act(caller).catch((error: unknown) => this.violate("the workload's step holds", error));
    }
  }

  /** A stop that runs out of time may cut turns short, and from then on calls may fail. */
  #timeStop({ name }: SiloProcess): void {
    const member = this.roster.memberNamed(name);
    if (member === undefined) return;
    member.stopDeadlineMs = Math.min(member.stopDeadlineMs, this.#world.now + FENCE_AT_SHARE * STOP_TIMEOUT_MS);
    void this.#world.sleep(ABORT_AT_SHARE * STOP_TIMEOUT_MS).then(() => {
      const isRelaying = !member.entry.hasEnded && this.history.hasPendingCalls(BALANCED_CLIENT);
      if (isRelaying || this.history.hasRunningTurns(member)) this.noteHarm("overdue stop", name);
    });
  }

  #noteWrites({ process, role, method, args }: StoreCall): void {
    const member = role === "state" && method === "write" ? this.roster.memberOf(process) : undefined;
    if (member === undefined) return;
    for (const { address } of args[0] as StateWrite[]) this.history.noteWriteSent(member.process, address.key);
  }

  #endHarmlessness(): void {
    if (!this.#isUnharmed) return;
    this.firstFailureAt = this.history.position;
    this.#checkNobodyEvicted();
  }

  #checkNobodyEvicted(): void {
    for (const { process } of this.roster.evicted)
      this.violate("gentle faults evict nobody", `${process} was evicted.`);
  }
}
