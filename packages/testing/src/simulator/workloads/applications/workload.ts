import { withOptions } from "@quern/core";
import type { SiloBuilder } from "@quern/silo";
import type { CallRecord, Violation } from "../../../checkers/index.ts";
import type { SimulatedHost } from "../../../cluster/index.ts";
import { describeThrown } from "../../describe.ts";
import type { Caller, Simulation, Workload, WorkloadRun } from "../../workload.ts";
import { type Application, drawApplication, type Trait } from "./application.ts";
import { WORKERS, type Worker } from "./contracts.ts";
import { Floods } from "./floods.ts";
import { hostWorkers } from "./hosting.ts";
import { type Errand, explainsFailure, judge, type Kept } from "./judgement.ts";
import { Neighbours } from "./neighbours.ts";
import { drawOrder, drawTargets, type Order, plainOrder, type Target } from "./orders.ts";
import { Poison } from "./poison.ts";
import type { WorkerNeeds } from "./worker-grain.ts";

/** A caller goes on to its next step after this long, so that calls pile up behind a long turn. */
const PATIENCE_MS = 1_000;
const UNRULY_TIMEOUT_MS = 10_000;
/** How long `management.deactivate` lets turns run. */
const DEACTIVATE_WAIT_MS = 10_000;
/** The pulls grow, and the largest must be reached. */
const SLOWLY_READ_ITEMS = 70;

/** How a streaming method's items are read. */
interface Reading {
  readonly count: number;
  pause(): Promise<void>;
}

class ApplicationRun implements WorkloadRun, WorkerNeeds {
  readonly simulation: Simulation;
  readonly application: Application;
  readonly #targets: readonly Target[];
  readonly #orders = new Map<number, Order>();
  readonly #errands: Errand[] = [];
  readonly #clientsCalls: Promise<unknown>[] = [];
  readonly #kept = new Map<Target, Kept>();
  readonly #violations: Violation[] = [];
  readonly #floods: Floods;
  readonly #neighbours: Neighbours;
  readonly #poison: Poison;
  #hasPoisoned = false;

  constructor(simulation: Simulation) {
    this.simulation = simulation;
    this.application = drawApplication(simulation.random);
    this.#targets = drawTargets(this.application, simulation.random);
    this.#floods = new Floods(simulation, this.application.traits.has("tight limits"));
    this.#neighbours = new Neighbours(simulation);
    this.#poison = new Poison(simulation);
    simulation.trace(JSON.stringify({ ...this.application, traits: [...this.application.traits] }));
  }

  orderOf(callId: number): Order {
    return this.#orders.get(callId) as Order;
  }

  poison(callId: number, host: SimulatedHost): Promise<void> {
    return this.#poison.strike(callId, this.orderOf(callId).poison ?? "stall", host);
  }

  configureSilo(builder: SiloBuilder, host: SimulatedHost): void {
    const { options, traits } = this.application;
    builder.configure(options);
    hostWorkers(builder, host, this, this.#targets);
    if (options.maxActivations !== undefined) this.#floods.host(builder, host);
    if (traits.has("hooks that call")) this.#neighbours.host(builder, host);
  }

  async act(caller: Caller): Promise<void> {
    const { random, cluster } = this.simulation;
    const target = random.pick(this.#targets);
    if (this.application.options.maxActivations !== undefined && random.chance(0.04)) return this.#floods.flood(caller);
    if (this.#sometimes("hooks that call", 0.1)) return this.#neighbours.wake(caller);
    const calls: Promise<unknown>[] = [];
    if (!this.#hasPoisoned && this.simulation.mayHarm && this.#sometimes("poison", 0.05)) {
      this.#hasPoisoned = true;
      const poison = random.pick(["crash", "stall"] as const);
      calls.push(this.#send(caller, { ...plainOrder(target, "repeat", cluster.world.now), poison }));
    }
    for (let count = random.chance(0.25) ? random.integer(2, 5) : 1; count > 0; count--)
      calls.push(this.#send(caller, drawOrder(this.application, random, target, cluster.world.now)));
    // A silo's own may never end, since it may be killed.
    if (caller.name.startsWith("client")) this.#clientsCalls.push(...calls);
    await Promise.race([Promise.all(calls), caller.sleep(PATIENCE_MS)]);
  }

  async settled(): Promise<void> {
    await Promise.all(this.#clientsCalls);
  }

  mayFail(call: CallRecord): boolean {
    return explainsFailure(this.application, this.#errands.find((errand) => errand.call === call) as Errand);
  }

  async finish(caller: Caller): Promise<void> {
    const { random } = this.simulation;
    for (const target of this.#targets) await this.#recover(caller, target);
    const streamer = this.#targets.find(({ type, isUnruly }) => type !== "Stateless" && !isUnruly);
    if (streamer !== undefined && this.#sometimes("streaming", 0.3)) {
      const pauseMs = random.magnitude(1_000, 60_000);
      const reading = { count: SLOWLY_READ_ITEMS, pause: () => this.simulation.skipTime(pauseMs) };
      const call = await this.#send(caller, this.#plain(streamer, "items"), reading);
      if (call.outcome !== "ok") this.#violate("a stream lives as long as it is read", call);
    }
    // They are to end together, in the last stop.
    if (this.application.traits.has("hooks that call")) await this.#neighbours.wake(caller);
  }

  check(): Violation[] {
    return [
      ...this.#violations,
      ...judge(this.simulation, this.application, this.#errands, this.#kept),
      ...this.#floods.check(),
      ...this.#neighbours.check(),
      ...this.#poison.check(),
    ];
  }

  /** Each endless turn that the grain was sent may hold it up once: for `maxTurnMs`, or until an operator ends it. */
  async #recover(caller: Caller, target: Target): Promise<void> {
    const { maxTurnMs, longestTurnMs } = this.application;
    const endless = this.#errands.filter(({ order }) => order.target === target && order.turnMs === Infinity);
    const waitOut = (): Promise<void> => this.simulation.skipTime(maxTurnMs);
    const remedy = this.simulation.random.chance(0.7) ? waitOut : (): Promise<void> => this.#deactivate(caller, target);
    // Its calls time out soon, so turns that do end may still be running.
    const remedies = target.isUnruly
      ? [() => this.simulation.skipTime(2 * longestTurnMs), ...endless.map(() => remedy)]
      : [];
    let call = await this.#send(caller, this.#plain(target, "work"));
    for (const next of remedies) {
      if (call.outcome === "ok") break;
      await next();
      call = await this.#send(caller, this.#plain(target, "work"));
    }
    if (call.outcome !== "ok")
      return this.#violate(
        endless.length > 0 ? "a stuck grain recovers" : "every grain answers once the faults stop",
        call,
      );
    if (target.type === "Stateless") return;
    const askedAt = this.simulation.history.position;
    this.#kept.set(target, { askedAt, ids: await this.#reference(caller, target).kept() });
  }

  #deactivate(caller: Caller, target: Target): Promise<void> {
    const { history, cluster } = this.simulation;
    for (const activation of history.activations.filter(({ grain }) => grain === target.key))
      activation.deactivationDeadlineMs = Math.min(
        activation.deactivationDeadlineMs,
        cluster.world.now + DEACTIVATE_WAIT_MS,
      );
    return caller.grains.management.deactivate(this.#reference(caller, target));
  }

  async #send(caller: Caller, order: Order, reading?: Reading): Promise<CallRecord> {
    const { history } = this.simulation;
    const send = (id: number): Promise<unknown> => {
      this.#orders.set(id, order);
      this.simulation.trace(`call ${id} is ${JSON.stringify({ ...order, target: undefined, madeAtMs: undefined })}`);
      const worker = this.#referenceFor(caller, order, id);
      if (order.method !== "items") return worker[order.method](id);
      return this.#read(worker, id, reading ?? this.#drawReading(caller));
    };
    const { record, ended } = history.call(caller.name, order.target.key, send, order.method === "tell");
    const errand: Errand = { order, call: record, wasAbandoned: false };
    this.#errands.push(errand);
    await ended;
    errand.wasAbandoned = caller.isLeaving();
    return record;
  }

  #drawReading(caller: Caller): Reading {
    const { random } = this.simulation;
    const pauseMs = random.magnitude(1, 2_500);
    return { count: random.integer(1, 8), pause: () => caller.sleep(pauseMs) };
  }

  async #read(worker: Worker, callId: number, reading: Reading): Promise<void> {
    const items: number[] = [];
    for await (const item of worker.items(callId, reading.count)) {
      items.push(item);
      await reading.pause();
    }
    if (items.length !== reading.count || items.some((item, index) => item !== index))
      this.#violations.push({
        rule: "a stream that ends gave every item",
        detail: `Call ${callId} gave ${items.join()}.`,
      });
  }

  #reference({ grains }: Caller, { type, key, isUnruly }: Target): Worker {
    // Time enough for all that may be queued before it, and for a stop on top.
    const timeoutMs = isUnruly ? UNRULY_TIMEOUT_MS : 120_000 + 2 * this.application.longestTurnMs;
    return withOptions(grains.getGrain(WORKERS[type], key), { timeoutMs });
  }

  #referenceFor(caller: Caller, { target, method, impatience }: Order, callId: number): Worker {
    if (method === "tell") return caller.grains.getGrain(WORKERS[target.type], target.key);
    const controller = impatience?.by === "abort" ? new AbortController() : undefined;
    if (impatience?.by === "abort") void caller.sleep(impatience.afterMs).then(() => controller?.abort());
    return withOptions(this.#reference(caller, target), {
      ...(controller && { signal: controller.signal }),
      ...(impatience?.by === "timeout" && { timeoutMs: impatience.afterMs }),
      ...(method === "repeat" && { idempotencyKey: `order ${callId}` }),
    });
  }

  #plain(target: Target, method: Order["method"]): Order {
    return plainOrder(target, method, this.simulation.cluster.world.now);
  }

  #sometimes(trait: Trait, probability: number): boolean {
    return this.application.traits.has(trait) && this.simulation.random.chance(probability);
  }

  #violate(rule: string, { id, grain, error }: CallRecord): void {
    this.#violations.push({ rule, detail: `Call ${id} to ${grain}: ${describeThrown(error)}` });
  }
}

/** Each seed draws a program: how long its turns are, which features it uses, and how badly it behaves. */
export const applications: Workload = {
  name: "applications",
  testSeeds: 60,
  start: (simulation) => new ApplicationRun(simulation),
};
