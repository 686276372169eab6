import { withOptions } from "@quern/core";
import { CallTimeoutError, IdempotencyKeyError, messageOf } from "@quern/core/errors";
import type { SiloBuilder } from "@quern/silo";
import type { CallRecord, Violation } from "../../../checkers/index.ts";
import type { SimulatedHost } from "../../../cluster/index.ts";
import type { Caller, Simulation, Workload, WorkloadRun } from "../../workload.ts";
import { eventually, untilNoneLeft } from "../eventually.ts";
import { WatchedStorage } from "../watched-storage.ts";
import { strikeNextWrite } from "../write-faults.ts";
import { Audit } from "./audit.ts";
import { Placed, Receiver, Sender } from "./contracts.ts";
import { Effects } from "./effects.ts";
import { drawHabits, type Habits } from "./habits.ts";
import { ON_PURPOSE, ReceiverGrain, SenderGrain } from "./job-grain.ts";
import { type Job, Jobs, KEYS } from "./jobs.ts";
import { checkNotes } from "./notes.ts";
import { Operator } from "./operator.ts";

const CROWD_WAVES = 10;
const SHOWN = 10;

class OutboxRun implements WorkloadRun {
  readonly #simulation: Simulation;
  readonly #habits: Habits;
  readonly #storage: WatchedStorage;
  readonly #jobs: Jobs;
  readonly #operator: Operator;
  readonly #effects = new Effects();
  readonly #calls = new Map<Job, CallRecord[]>();
  readonly #orders: Job[] = [];
  readonly #notes: CallRecord[] = [];
  readonly #violations: Violation[] = [];
  #crowdSent = 0;

  constructor(simulation: Simulation) {
    this.#simulation = simulation;
    this.#habits = drawHabits(simulation.random);
    this.#storage = new WatchedStorage(simulation, this.#habits.rows);
    this.#jobs = new Jobs(simulation.random, this.#habits);
    this.#operator = new Operator(simulation, this.#jobs);
    simulation.trace(`Habits: ${JSON.stringify(this.#habits)}`);
  }

  configureSilo(builder: SiloBuilder, host: SimulatedHost): void {
    const { sender, receiver, retryForMs, maxAttempts } = this.#habits;
    const needs = { simulation: this.#simulation, host, jobs: this.#jobs, effects: this.#effects };
    builder
      .configure({ streams: { maxAttempts }, outbox: retryForMs === undefined ? {} : { retryForMs } })
      .addStorage("default", host.connect(this.#storage.backEnd))
      .addGrainFactory(Sender, (context) => new SenderGrain(context, { ...needs, style: sender }), {
        idleMs: sender.idleMs,
        reentrant: sender.isReentrant,
      })
      .addGrainFactory(Receiver, (context) => new ReceiverGrain(context, { ...needs, style: receiver }), {
        idleMs: receiver.idleMs,
        reentrant: receiver.isReentrant,
        implicitStreams: [Placed],
      });
  }

  async act(caller: Caller): Promise<void> {
    const { random, history } = this.#simulation;
    const key = random.pick(KEYS);
    const roll = random.next();
    if (this.#crowdSent < this.#habits.crowd && random.chance(0.3)) await this.#sendWave(caller);
    else if (roll < 0.005 && this.#simulation.mayHarm) await this.#orderLate(caller);
    else if (roll < 0.1) {
      const { record, ended } = history.call(caller.name, key, (id) => caller.grains.getGrain(Sender, key).note(id));
      this.#notes.push(record);
      await ended;
    } else if (roll < 0.2) await this.#operate(caller).catch(() => {});
    else if (roll < 0.3) {
      const job = this.#jobs.delivery("direct event", key);
      await this.#call(caller, job, () => caller.grains.getStream(Placed, key).publish(job.id));
    } else if (roll < 0.5 && this.#orders.length > 0) {
      await this.#order(caller, random.pick(random.chance(0.5) ? this.#orders : this.#orders.slice(-2)));
    } else await this.#order(caller, this.#jobs.order(key));
  }

  /** An `onActivate` may throw for longer than the faults last. */
  async settled(): Promise<void> {
    const { world } = this.#simulation.cluster;
    for (const { brokenMs } of [this.#habits.sender, this.#habits.receiver]) {
      const [from, to] = brokenMs;
      if (from < to && world.now < to) await world.sleep(to - world.now);
    }
  }

  mayFail({ error }: CallRecord): boolean {
    return messageOf(error).includes(ON_PURPOSE);
  }

  async finish(caller: Caller): Promise<void> {
    for (const process of this.#simulation.cluster.processes) process.wallSkewMs = 600_000;
    // A call waits for the caller to find a silo again, and management does not.
    await caller.grains.getGrain(Sender, "idle").notes();
    // No sender is called until this has passed, since a call would help it along.
    if (!(await this.#awaitRest(caller))) return;
    await this.#settleLetters(caller);
    await this.#checkReminders(caller);
    await this.#repeatOldOrders(caller);
    if (this.#habits.slowJobs > 0) await this.#checkSlowHandlers(caller);
    this.#violations.push(...this.#audit().check());
    for (const key of KEYS) {
      const calls = this.#notes.filter(({ grain }) => grain === key);
      this.#violations.push(...checkNotes(calls, ...(await caller.grains.getGrain(Sender, key).notes())));
    }
  }

  check(): Violation[] {
    return [...this.#violations, ...this.#storage.violations];
  }

  #audit(): Audit {
    const [storage, jobs, effects, operator] = [this.#storage, this.#jobs, this.#effects, this.#operator];
    return new Audit({ storage, jobs, effects, operator, calls: this.#calls });
  }

  #expectNone(rule: string, found: readonly string[]): boolean {
    if (found.length > 0) this.#violations.push({ rule, detail: `${found.slice(0, SHOWN).join(", ")}.` });
    return found.length === 0;
  }

  #call({ name }: Caller, job: Job, send: () => Promise<unknown>): Promise<void> {
    const { record, ended } = this.#simulation.history.call(name, job.key, send);
    const sends = job.sends.map(({ id }) => id).join();
    this.#simulation.trace(
      `call ${record.id} is job ${job.id}, sending [${sends}] ${JSON.stringify(job.reminder) ?? ""}`,
    );
    this.#calls.set(job, [...(this.#calls.get(job) ?? []), record]);
    return ended;
  }

  #order(caller: Caller, job: Job): Promise<void> {
    const sender = withOptions(caller.grains.getGrain(Sender, job.key), { idempotencyKey: `order ${job.id}` });
    if (!this.#calls.has(job)) this.#orders.push(job);
    return this.#call(caller, job, async () => {
      this.#effects.results.push({ job, step: "add", result: await sender.order(job.id) });
    });
  }

  async #sendWave(caller: Caller): Promise<void> {
    const { crowd } = this.#habits;
    const length = Math.min(crowd - this.#crowdSent, Math.ceil(crowd / CROWD_WAVES));
    const orders = Array.from({ length }, () => this.#jobs.crowdOrder(`crowd-${this.#crowdSent++}`));
    await Promise.all(orders.map((job) => this.#order(caller, job)));
  }

  /** Its write fails and lands later, and nobody ever calls its sender again. */
  async #orderLate(caller: Caller): Promise<void> {
    const job = this.#jobs.loneOrder(`late-${this.#jobs.all.length}`);
    strikeNextWrite(this.#simulation, job.key, "land-late", this.#simulation.random.between(1_000, 30_000));
    await this.#call(caller, job, () => caller.grains.getGrain(Sender, job.key).orderOnce(job.id));
  }

  async #operate(caller: Caller): Promise<void> {
    const { random } = this.#simulation;
    const letters = await this.#operator.list(caller);
    if (letters.length > 0) await this.#operator.settle(random.pick(letters), random.chance(0.6));
  }

  async #awaitRest(caller: Caller): Promise<boolean> {
    const underWay = async (): Promise<string[]> => {
      await this.#operator.list(caller);
      return this.#audit().underWay.map(({ id, by, shape }) => `job ${id} (${by}, ${shape})`);
    };
    if (!this.#expectNone("an outbox empties by itself", await untilNoneLeft(caller, underWay))) return false;
    // A handler that has made its commits may still throw, until its message is a dead letter.
    const unfinished = await untilNoneLeft(caller, () => this.#storage.unfinishedWork());
    return (
      this.#expectNone("no message or wake-up is left behind", unfinished) &&
      this.#expectNone("an outbox empties by itself", await untilNoneLeft(caller, underWay)) &&
      this.#awaitStreams(caller)
    );
  }

  /** An event that has been handled shows that those before it have left their stream's lane. */
  async #awaitStreams(caller: Caller): Promise<boolean> {
    const last = KEYS.map((key) => this.#jobs.plain("direct event", key));
    for (const job of last)
      await this.#call(caller, job, () => caller.grains.getStream(Placed, job.key).publish(job.id));
    const waiting = (): string[] => this.#audit().underWay.map(({ id }) => `job ${id}`);
    return this.#expectNone("a stream goes on", await untilNoneLeft(caller, waiting));
  }

  async #settleLetters(caller: Caller): Promise<void> {
    for (const letter of await this.#operator.list(caller)) {
      await this.#operator.settle(letter, true).catch((error: unknown) => {
        // The replay goes on, and must still end.
        if (!(error instanceof CallTimeoutError && this.#habits.slowJobs > 0)) throw error;
      });
    }
    const left = await untilNoneLeft(caller, () => this.#operator.list(caller));
    this.#expectNone(
      "a replay or a discard removes its letter",
      left.map(({ id }) => id),
    );
  }

  async #checkReminders({ grains }: Caller): Promise<void> {
    const audit = this.#audit();
    for (const key of KEYS) {
      const [found, due] = [(await grains.getGrain(Sender, key).reminders()).sort(), audit.remindersOf(key)];
      if (found.join() !== due.join())
        this.#expectNone("reminders follow the commits", [`${key} has [${found.join()}] for [${due.join()}]`]);
    }
  }

  async #repeatOldOrders(caller: Caller): Promise<void> {
    const done = this.#orders.filter((job) => this.#calls.get(job)?.some(({ outcome }) => outcome === "ok"));
    for (const job of done.slice(0, 5)) await this.#order(caller, job);
    const refused = [...this.#calls.values()].flat().filter(({ error }) => error instanceof IdempotencyKeyError);
    this.#expectNone(
      "a repeated key is not refused",
      refused.map(({ id }) => `call ${id}`),
    );
  }

  async #checkSlowHandlers(caller: Caller): Promise<void> {
    const order = this.#jobs.slowOrder("a");
    await this.#order(caller, order);
    await eventually(caller, () => this.#audit().underWay.length === 0);
    const repeated = order.sends.filter(({ runs }) => runs !== 1);
    this.#expectNone(
      "a slow handler runs once",
      repeated.map(({ id, runs }) => `job ${id} ran ${runs} times`),
    );
  }
}

/** Commits with keys, messages, events and reminders, whose handlers branch, throw and sleep. Each takes effect once. */
export const outbox: Workload = { name: "outbox", testSeeds: 25, start: (simulation) => new OutboxRun(simulation) };
