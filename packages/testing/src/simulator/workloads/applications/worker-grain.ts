import {
  currentCall,
  type DeactivationReason,
  defineState,
  type GrainContext,
  type PersistentState,
} from "@quern/core";
import { type Clock, sleep } from "@quern/core/environment";
import type { Access, ActivationRecord } from "../../../checkers/index.ts";
import type { SimulatedHost } from "../../../cluster/index.ts";
import type { Simulation } from "../../workload.ts";
import { type Application, HOOK_TIMEOUT_MS } from "./application.ts";
import type { Worker } from "./contracts.ts";
import { throwOddity } from "./oddities.ts";
import { drawWaitMs, type Order, type Target } from "./orders.ts";

export interface WorkerNeeds {
  readonly simulation: Simulation;
  readonly application: Application;
  orderOf(callId: number): Order;
  /** Crashes or stalls the silo, and resolves if that wakes. */
  poison(callId: number, host: SimulatedHost): Promise<void>;
}

const Writes = defineState("writes", (): number[] => []);
/** So that a run with time skipped stays cheap. */
const MOST_TICKS = 4;

/** Does what each call's order says, and records its turns. */
export class WorkerGrain implements Worker {
  readonly activation: ActivationRecord;
  readonly #context: GrainContext;
  readonly #needs: WorkerNeeds;
  readonly #host: SimulatedHost;
  readonly #clock: Clock;
  readonly #target: Target;
  readonly #writes: PersistentState<number[]> | undefined;

  constructor(context: GrainContext, needs: WorkerNeeds, host: SimulatedHost, target: Target) {
    const { history } = needs.simulation;
    const isStateless = target.type === "Stateless";
    // The workers of a pool run side by side, so each counts as a grain of its own.
    this.activation = history.activation(host.name, isStateless ? `${target.key}/${history.position}` : target.key);
    this.#context = context;
    this.#needs = needs;
    this.#host = host;
    this.#clock = host.environment.clock;
    this.#target = target;
    this.#writes = isStateless ? undefined : context.state(Writes);
  }

  onActivate(): void {
    const { simulation, application } = this.#needs;
    this.#mayThrow();
    if (application.traits.has("timers") && simulation.isBusy && simulation.random.chance(0.5)) this.#startTicking();
  }

  onDeactivate(_reason: DeactivationReason, signal: AbortSignal): Promise<void> {
    const { history, random } = this.#needs.simulation;
    return history.turn(this.activation, { access: this.#access("write"), limitMs: HOOK_TIMEOUT_MS }, async () => {
      signal.addEventListener("abort", () => this.#mayThrow());
      if (random.chance(0.2)) await sleep(this.#clock, random.magnitude(1, 500));
      this.#mayThrow();
    });
  }

  onDehydrate(): string {
    this.#mayThrow();
    return this.activation.name;
  }

  onRehydrate(): void {
    this.#mayThrow();
  }

  work(callId: number): Promise<number> {
    return this.#carryOut(callId, "write");
  }

  look(callId: number): Promise<number> {
    return this.#carryOut(callId, "read");
  }

  async tell(callId: number): Promise<void> {
    await this.#carryOut(callId, "write");
  }

  repeat(callId: number): Promise<number> {
    return this.#carryOut(callId, "write");
  }

  async *items(callId: number, count: number): AsyncIterable<number> {
    const { history, random } = this.#needs.simulation;
    const order = this.#needs.orderOf(callId);
    const end = history.beginTurn(this.activation, { access: "free" });
    try {
      const signal = this.#signalFor(order);
      for (let item = 0; item < count; item++) {
        await this.#wait(order.turnMs / count, signal);
        yield item;
        if (item === 0) this.#moveOn(order);
      }
      if (order.throwsIn === "method") throwOddity(random);
    } finally {
      end();
    }
  }

  async kept(): Promise<number[]> {
    await this.#writes?.read();
    return this.#writes?.value ?? [];
  }

  #carryOut(callId: number, access: Access): Promise<number> {
    const { simulation, application } = this.#needs;
    const { history, random } = simulation;
    const order = this.#needs.orderOf(callId);
    return history.turn(
      this.activation,
      { callId, access: this.#access(access), limitMs: application.maxTurnMs },
      async () => {
        if (order.poison !== undefined) await this.#needs.poison(callId, this.#host);
        await this.#wait(order.turnMs, this.#signalFor(order));
        if (order.throwsIn === "method") throwOddity(random);
        const before = this.#writes?.value.at(-1) ?? 0;
        if (order.writes && this.#writes !== undefined) {
          this.#writes.value.push(callId);
          await history.written(this.activation, this.#writes.write());
        }
        this.#moveOn(order);
        return before;
      },
    );
  }

  #startTicking(): void {
    const { simulation, application } = this.#needs;
    const { history, random } = simulation;
    const interleave = random.chance(0.3);
    const kind = { access: this.#access(interleave ? "free" : "write"), limitMs: application.maxTurnMs };
    let ticks = 0;
    const tick = (signal: AbortSignal): Promise<void> =>
      history.turn(this.activation, kind, async () => {
        if (ticks === 0) signal.addEventListener("abort", () => this.#mayThrow());
        if (++ticks === MOST_TICKS) timer.dispose();
        if (simulation.isBusy) await this.#wait(drawWaitMs(random, this.#target, application.longestTurnMs));
        this.#mayThrow();
      });
    const timer = this.#context.setTimer(tick, { periodMs: random.integer(50, 3_000), interleave });
  }

  #access(access: Access): Access {
    return this.#target.type === "Reentrant" ? "free" : access;
  }

  /** Gives the call's signal if the order heeds it. */
  #signalFor({ throwsIn, heedsSignal }: Order): AbortSignal | undefined {
    if (throwsIn === "abort listener")
      currentCall().signal.addEventListener("abort", () => throwOddity(this.#needs.simulation.random));
    return heedsSignal ? currentCall().signal : undefined;
  }

  async #wait(durationMs: number, signal?: AbortSignal): Promise<void> {
    if (durationMs === Number.POSITIVE_INFINITY) await new Promise(() => {});
    if (durationMs > 0) await sleep(this.#clock, durationMs, signal);
    signal?.throwIfAborted();
  }

  #moveOn({ afterwards }: Order): void {
    if (afterwards === "deactivate") this.#context.deactivateOnIdle();
    if (afterwards === "migrate") this.#context.migrateOnIdle();
  }

  #mayThrow(): void {
    const { simulation, application } = this.#needs;
    const isInclined = this.#target.isUnruly && application.traits.has("odd throws") && simulation.isBusy;
    if (isInclined && simulation.random.chance(0.25)) throwOddity(simulation.random);
  }
}
