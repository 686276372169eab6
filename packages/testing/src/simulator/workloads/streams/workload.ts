import { PARTITION_GRAIN } from "@quern/client/features/streams";
import type { SiloBuilder } from "@quern/silo";
import type { Violation } from "../../../checkers/index.ts";
import type { SimulatedHost } from "../../../cluster/index.ts";
import type { SimulatedProcess } from "../../../world/index.ts";
import type { Caller, Simulation, Workload, WorkloadRun } from "../../workload.ts";
import { untilNoneLeft } from "../eventually.ts";
import { WatchedStorage } from "../watched-storage.ts";
import { Audience } from "./audience.ts";
import { Chronicle, type Copy, type Pull, type StreamStory, type Subscriber } from "./chronicle.ts";
import { Explicit, Implicit, Numbers, Publisher } from "./contracts.ts";
import { FollowerGrain } from "./follower-grain.ts";
import { drawHabits, type Habits, LONG_RETENTION_MS } from "./habits.ts";
import { checkLogOrder, checkPull, checkStored, unstored } from "./log-audit.ts";
import { Operator } from "./operator.ts";
import { Publishers } from "./publishers.ts";
import { listen, pullThrough } from "./pullers.ts";
import { liveAt } from "./spells.ts";
import { SubscriberAudit } from "./subscriber-audit.ts";
import { WatchedLogs } from "./watched-logs.ts";

const HOME = "a";
const SHOWN = 10;
/** Clocks that are 20 minutes apart, the width of a time mark, and two looks at the events that had to stay. */
const EXPIRY_SLACK_MS = 2_700_000;
const MEMBERS_TABLE = "m";

class StreamsRun implements WorkloadRun {
  readonly #simulation: Simulation;
  readonly #habits: Habits;
  readonly #chronicle: Chronicle;
  readonly #storage: WatchedStorage;
  readonly #logs: WatchedLogs;
  readonly #publishers: Publishers;
  readonly #audience: Audience;
  readonly #operator: Operator;
  readonly #processes = new Set<SimulatedProcess>();
  readonly #listening = new Map<StreamStory, Pull | undefined>();
  readonly #violations: Violation[] = [];
  #phase: "starting" | "running" | "finishing" = "starting";
  #outage: Promise<void> | undefined;

  constructor(simulation: Simulation) {
    const habits = drawHabits(simulation.random);
    simulation.trace(`Habits: ${JSON.stringify(habits)}`);
    this.#simulation = simulation;
    this.#habits = habits;
    this.#chronicle = new Chronicle(simulation, habits.keys);
    this.#storage = new WatchedStorage(simulation, habits.rows);
    this.#logs = new WatchedLogs(simulation, this.#chronicle, habits.isQueue);
    this.#publishers = new Publishers(simulation, habits, this.#chronicle);
    this.#audience = new Audience(simulation, habits, this.#chronicle);
    this.#operator = new Operator(simulation, this.#chronicle);
  }

  configureSilo(builder: SiloBuilder, host: SimulatedHost): void {
    const { logs, retentionMs, maxAttempts, keptSubscribers, hasOneHome, hasImplicit, idleMs, isReentrant } =
      this.#habits;
    const needs = { simulation: this.#simulation, host, chronicle: this.#chronicle };
    const options = { idleMs, reentrant: isReentrant };
    for (const process of this.#simulation.cluster.processes) this.#processes.add(process);
    builder
      .useEnvironment({ ...host.environment, keptSubscribers })
      .configure({ streams: { logs, retentionMs, maxAttempts } })
      .addStorage("default", host.connect(this.#storage.backEnd))
      .addStreams("default", host.connect(this.#logs.backEnd));
    this.#publishers.configureSilo(builder);
    if (hasOneHome && host.host !== HOME && this.#phase !== "finishing") return;
    builder.addGrainFactory(Explicit, (context) => new FollowerGrain(context, needs), options);
    if (hasImplicit)
      builder.addGrainFactory(Implicit, (context) => new FollowerGrain(context, needs), {
        ...options,
        implicitStreams: [Numbers],
      });
  }

  async act(caller: Caller): Promise<void> {
    const { random } = this.#simulation;
    const { keys, hasOneHome, deleting, churn } = this.#habits;
    // Clients connect once every silo has started. Until then, the implicit subscribers' type may be unknown.
    if (this.#phase === "starting" && caller.name.startsWith("client")) this.#phase = "running";
    if (this.#phase === "starting") return;
    const stream = this.#chronicle.streams.get(random.pick(keys)) as StreamStory;
    if (hasOneHome && this.#simulation.mayHarm && random.chance(0.02)) this.#outage ??= this.#playOutage();
    if (this.#audience.hasNewcomers && random.chance(0.5)) return this.#audience.admitWave(caller);
    let step: Promise<unknown>;
    if (random.chance(deleting)) step = this.#delete(caller, stream);
    else if (random.chance(churn)) step = this.#audience.change(caller);
    else if (random.chance(0.06)) step = this.#operate(caller, stream);
    else if (random.chance(0.04) && !this.#habits.isQueue) step = this.#read(caller, stream);
    else return this.#publishers.publishSome(caller, stream.key);
    await step.catch((error: unknown) => this.#simulation.trace(`A step of ${caller.name} fails: ${String(error)}`));
  }

  async settled(): Promise<void> {
    await this.#outage;
  }

  async finish(caller: Caller): Promise<void> {
    const { cluster } = this.#simulation;
    const { events, streams } = this.#chronicle;
    this.#phase = "finishing";
    this.#chronicle.closeDoubts();
    if (this.#habits.hasOneHome && !cluster.silos.some(({ host }) => host === HOME)) await this.#simulation.startSilo();
    // Unlike a question to the management, a call waits until its client has a connection.
    await caller.grains.getGrain(Publisher, "idle").publish([]);
    // Nothing is published or called until this has passed, since that would help a log along.
    await untilNoneLeft(caller, () => unstored(events));
    if (!(await this.#awaitDeliveries(caller, false))) return this.#judge();
    for (const subscriber of this.#audience.regulars) await this.#audience.follow(caller, subscriber).catch(() => {});
    for (const stream of streams.values()) await this.#publishLast(caller, stream);
    await this.#awaitDeliveries(caller, true);
    for (const stream of streams.values()) await this.#checkListed(caller, stream);
    if (this.#violations.length === 0) await this.#checkExpiry(caller);
    this.#judge();
  }

  check(): Violation[] {
    return [...this.#violations.slice(0, SHOWN), ...this.#storage.violations];
  }

  /** A wall clock that is off may expire events early. */
  readonly #isYoung = ({ atMs }: Copy, nowMs: number): boolean => {
    const skewMs = [...this.#processes].some(({ wallSkewMs }) => wallSkewMs !== 0) ? 1_200_000 : 0;
    return this.#habits.retentionMs === LONG_RETENTION_MS || nowMs - atMs + skewMs < this.#habits.retentionMs;
  };

  #audit(subscriber: Subscriber): SubscriberAudit {
    const needs = { habits: this.#habits, events: this.#chronicle.events, storage: this.#storage };
    return new SubscriberAudit({ ...needs, isYoung: this.#isYoung }, subscriber);
  }

  #expectNone(rule: string, found: readonly string[]): boolean {
    if (found.length > 0) this.#violations.push({ rule, detail: `${found.slice(0, SHOWN).join(", ")}.` });
    return found.length === 0;
  }

  /** The subscribers' only silo stays down while another crashes and starts again. */
  async #playOutage(): Promise<void> {
    const simulation = this.#simulation;
    const { cluster, random } = simulation;
    const crash = (host: string): void => {
      simulation.noteHarm("outage of subscribers", host, 0);
      cluster.silos.find((silo) => silo.host === host)?.process.kill();
    };
    crash(HOME);
    await cluster.world.sleep(random.magnitude(500, 8_000));
    const others = cluster.silos.filter(({ host }) => host !== HOME);
    if (others.length === 0 || !simulation.mayHarm) return;
    const { host } = random.pick(others);
    crash(host);
    void simulation.startSilo(host);
  }

  #delete({ grains }: Caller, { key, deletions }: StreamStory): Promise<void> {
    return this.#chronicle.record(deletions, "delete", key, () => grains.getStream(Numbers, key).delete());
  }

  async #operate(caller: Caller, { key }: StreamStory): Promise<void> {
    const { random } = this.#simulation;
    const letters = await (random.chance(0.3) ? this.#operator.listAll(caller) : this.#operator.listOf(caller, key));
    if (letters.length > 0) await this.#operator.settle(random.pick(letters), random.chance(0.7));
  }

  async #read(caller: Caller, stream: StreamStory): Promise<void> {
    const mayListen = caller.name.startsWith("client") && this.#habits.retentionMs === LONG_RETENTION_MS;
    if (mayListen && !this.#listening.has(stream)) {
      this.#listening.set(stream, undefined);
      this.#listening.set(stream, await listen(caller, this.#chronicle, stream));
    } else await pullThrough(caller, this.#chronicle, await this.#publishers.publish(caller, stream.key));
  }

  /**
   * Settles the dead letters as they come. An event whose publisher was told of a failure may lie unseen in its log
   * until the next, so it counts only with `hasPublished`.
   */
  async #awaitDeliveries(caller: Caller, hasPublished: boolean): Promise<boolean> {
    const { events, subscribers } = this.#chronicle;
    const isDue = (id: number): boolean => hasPublished || (events[id]?.acknowledgedAt ?? 0) < Infinity;
    const left = await untilNoneLeft(caller, async () => {
      const letters = await this.#operator.listAll(caller);
      const settling = letters.map((letter) => this.#operator.settle(letter, true));
      await Promise.allSettled(settling);
      const waiting = [...subscribers.values()].flatMap((subscriber) =>
        this.#audit(subscriber).missing.flatMap((id) => (isDue(id) ? `${subscriber.name} lacks ${id}` : [])),
      );
      return [...waiting, ...letters.map(({ subscriber, id }) => `${subscriber.name} has a letter of ${id}`)];
    });
    return this.#expectNone("a subscription that lasts loses no event", left);
  }

  async #publishLast(caller: Caller, stream: StreamStory): Promise<void> {
    const last = await this.#publishers.publish(caller, stream.key);
    if (last.call?.outcome !== "ok") throw last.call?.error;
    if (this.#habits.isQueue) return;
    const pull = await pullThrough(caller, this.#chronicle, last);
    const isExcused = !pull.act.isOk && this.#habits.retentionMs !== LONG_RETENTION_MS;
    const pulls = [isExcused ? undefined : pull, this.#listening.get(stream)];
    const short = (): Pull[] =>
      pulls.flatMap((each) => (each?.items.some(({ event }) => event === last.id) === false ? each : []));
    const found = await untilNoneLeft(caller, short);
    this.#expectNone(
      "a pull gives what is retained",
      found.map(() => `${stream.key} lacks ${last.id}`),
    );
  }

  async #checkListed({ grains }: Caller, stream: StreamStory): Promise<void> {
    const listed = new Set(
      (await grains.getStream(Numbers, stream.key).subscriptions()).map(({ grainId }) => grainId.key),
    );
    const wrong = [...this.#chronicle.subscribers.values()].filter((subscriber) => {
      if (subscriber.stream !== stream || subscriber.isImplicit) return false;
      return listed.has(subscriber.grainKey)
        ? liveAt(subscriber, Infinity).length === 0
        : this.#audit(subscriber).hasLastingSubscription;
    });
    this.#expectNone(
      "subscriptions() lists those that last",
      wrong.map(({ name }) => name),
    );
  }

  async #checkExpiry(caller: Caller): Promise<void> {
    const { isQueue, retentionMs, keys } = this.#habits;
    const leftovers = (): string[] => [
      ...this.#storage
        .tableInitialsOf(PARTITION_GRAIN)
        .flatMap((table) => (table === MEMBERS_TABLE ? [] : `a row of "${table}"`)),
      ...(this.#logs.entries > 0 ? [`${this.#logs.entries} entries`] : []),
    ];
    await this.#simulation.skipTime(isQueue ? 0 : retentionMs);
    for (let [waitedMs, stepMs] = [0, 4_000]; waitedMs < EXPIRY_SLACK_MS; waitedMs += stepMs, stepMs *= 1.5) {
      await this.#simulation.skipTime(stepMs);
      // A subscription that is not known to have lasted may only now have come to an event that it chokes on.
      await this.#awaitDeliveries(caller, true);
      if (leftovers().length === 0) break;
    }
    if (!this.#expectNone("nothing is left of what is delivered and expired", leftovers())) return;
    const subscriptions = await Promise.all(keys.map((key) => caller.grains.getStream(Numbers, key).subscriptions()));
    // One that has had a dead letter may keep its row.
    const marked = [...this.#chronicle.subscribers.values()].filter(({ sightings }) =>
      sightings.some(({ outcome }) => outcome === "threw"),
    );
    const spare = this.#storage.tableInitialsOf(PARTITION_GRAIN).length - subscriptions.flat().length - marked.length;
    this.#expectNone("nothing is left of what is delivered and expired", spare > 0 ? [`${spare} members' rows`] : []);
  }

  #judge(): void {
    const { events, streams, subscribers } = this.#chronicle;
    this.#violations.push(...checkStored(events));
    for (const stream of streams.values()) {
      this.#violations.push(...checkLogOrder(stream));
      for (const pull of stream.pulls) this.#violations.push(...checkPull(stream, pull, this.#isYoung));
    }
    for (const subscriber of subscribers.values()) this.#violations.push(...this.#audit(subscriber).check());
  }
}

/** Publishers of every kind, and subscribers that come, go, lag and fail. Each gets what it is owed, in order. */
export const streams: Workload = { name: "streams", testSeeds: 25, start: (simulation) => new StreamsRun(simulation) };
