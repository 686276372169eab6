import { grainInterface, withOptions } from "@quern/core";
import { sleep } from "@quern/core/environment";
import type { SiloBuilder } from "@quern/silo";
import { checkBound, fenceTimes, mostAtOnce, type Violation } from "../../../checkers/index.ts";
import type { SimulatedHost } from "../../../cluster/index.ts";
import type { Caller, Simulation } from "../../workload.ts";
import { FEW_ACTIVATIONS, TIGHT_LIMITS } from "./application.ts";

interface Sink {
  take(ballast: Uint8Array): Promise<void>;
  drop(ballast: Uint8Array): Promise<void>;
}
const methods = { take: {}, drop: { oneWay: true } } as const;
/** Slow, and only ever sent large calls, so that its queue's length gives its bytes. */
const Queue = grainInterface<Sink>("Queue", { methods });
/** Slow and re-entrant. */
const Pool = grainInterface<Sink>("Pool", { methods });
/** Quick, and called once for each key, by callers that soon give up. */
const Mayfly = grainInterface<Sink>("Mayfly", { methods });

const LARGE = new Uint8Array(20_000);
const EMPTY = new Uint8Array(0);
const TURN_MS = 400;
const SHED_WITHIN_MS = 50;
/** New keys in each wave of a flood. */
const BURST = 15;
const { maxMailboxLength, maxQueuedCalls, maxMailboxBytes, maxQueuedBytes, maxRunningTurns } = TIGHT_LIMITS;

/** Sends more than a silo with tight limits may hold, and looks at what it holds, as an operator would. */
export class Floods {
  readonly #simulation: Simulation;
  readonly #violations: Violation[] = [];
  /** Without them only its activations are limited, and its queues have room for a flood of keys. */
  readonly #hasTightLimits: boolean;
  #floodsLeft = 4;
  #mayflies = 0;

  constructor(simulation: Simulation, hasTightLimits: boolean) {
    this.#simulation = simulation;
    this.#hasTightLimits = hasTightLimits;
  }

  host(builder: SiloBuilder, { name, environment: { clock } }: SimulatedHost): void {
    const { history } = this.#simulation;
    const sink = (take: () => Promise<void>): Sink => ({ take, drop: take });
    builder.addGrainFactory(Queue, () => sink(() => sleep(clock, TURN_MS)));
    builder.addGrainFactory(Mayfly, () => sink(async () => {}), { placement: "prefer-local" });
    builder.addGrainFactory(
      Pool,
      (context) => {
        const activation = history.activation(name, context.key);
        return sink(() => history.turn(activation, { access: "free" }, () => sleep(clock, TURN_MS)));
      },
      { reentrant: true },
    );
  }

  async flood(caller: Caller): Promise<void> {
    if (this.#floodsLeft-- <= 0) return;
    const { random } = this.#simulation;
    const kind = random.pick(this.#hasTightLimits ? ["queues", "pool", "keys"] : ["keys"]);
    if (kind === "queues") this.#floodQueues(caller);
    else if (kind === "pool") this.#floodPool(caller);
    else await this.#floodKeys(caller);
    await caller.sleep(TURN_MS / 2);
    // A silo that cannot be asked is left out, and a caller that reaches none learns nothing.
    await this.#inspect(caller).catch(() => {});
  }

  check(): Violation[] {
    const { activations, turns } = this.#simulation.history;
    const fencedFromMs = fenceTimes(activations, turns);
    const running = activations
      .filter(({ grain }) => grain === "pool")
      .flatMap(({ name }) => {
        const most = mostAtOnce(
          turns.filter(({ activation }) => activation === name),
          fencedFromMs,
        );
        return checkBound("maxRunningTurns", maxRunningTurns, most, `turns ran at once in ${name}`);
      });
    return [...this.#violations, ...running];
  }

  #floodQueues({ grains }: Caller): void {
    const queues = this.#simulation.random.pick([1, 6]);
    for (let call = 0; call < 2 * maxQueuedCalls; call++)
      this.#send(grains.getGrain(Queue, `queue${call % queues}`), LARGE);
  }

  #floodPool({ grains }: Caller): void {
    for (let call = 0; call < 2 * maxRunningTurns; call++) this.#send(grains.getGrain(Pool, "pool"), EMPTY);
  }

  /** Spread over seconds, so that a part of it meets a lapsed lease or a closed slot. */
  async #floodKeys(caller: Caller): Promise<void> {
    for (let wave = 0; wave < 10; wave++) {
      for (let call = 0; call < BURST; call++) {
        const mayfly = caller.grains.getGrain(Mayfly, `mayfly${this.#mayflies++}`);
        withOptions(mayfly, { timeoutMs: 100 })
          .take(EMPTY)
          .catch(() => {});
      }
      await caller.sleep(200);
    }
  }

  #send(sink: Sink, ballast: Uint8Array): void {
    (this.#simulation.random.chance(0.5) ? sink.take(ballast) : sink.drop(ballast)).catch(() => {});
  }

  async #inspect({ grains: { management } }: Caller): Promise<void> {
    const [silos, queues, mayflies] = await Promise.all([
      management.statistics(),
      management.activations({ grainType: Queue.name }),
      management.activations({ grainType: Mayfly.name }),
    ]);
    const bytesIn = (calls: number): number => Math.max(0, calls - 1) * LARGE.length;
    for (const { siloAddress, queuedCalls } of queues) {
      this.#violations.push(
        ...checkBound(
          "maxMailboxLength",
          maxMailboxLength,
          queuedCalls,
          `calls waited for one grain on ${siloAddress}`,
        ),
        ...checkBound(
          "maxMailboxBytes",
          maxMailboxBytes,
          bytesIn(queuedCalls),
          `bytes waited for one grain on ${siloAddress}`,
        ),
      );
    }
    for (const { address, queuedCalls } of silos) {
      const large = queues.reduce((sum, each) => sum + (each.siloAddress === address ? each.queuedCalls : 0), 0);
      // One that a call waits for cannot be shed, and one that was made a moment ago has not been yet.
      const unused = mayflies.filter(
        (each) => each.siloAddress === address && each.queuedCalls === 0 && each.idleMs >= SHED_WITHIN_MS,
      );
      this.#violations.push(
        ...checkBound(
          "maxQueuedCalls",
          this.#hasTightLimits ? maxQueuedCalls : Infinity,
          queuedCalls,
          `calls waited on ${address}`,
        ),
        ...checkBound("maxQueuedBytes", maxQueuedBytes, bytesIn(large), `bytes waited on ${address}`),
        ...checkBound(
          "maxActivations",
          FEW_ACTIVATIONS + BURST,
          unused.length,
          `unused activations were on ${address}`,
        ),
      );
    }
  }
}
