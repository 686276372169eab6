import { grainInterface } from "@quern/core";
import type { SiloBuilder } from "@quern/silo";
import type { Violation } from "../../../checkers/index.ts";
import type { SimulatedHost } from "../../../cluster/index.ts";
import type { Caller, Simulation } from "../../workload.ts";
import { HOOK_TIMEOUT_MS } from "./application.ts";

const Neighbour = grainInterface<{ greet(): Promise<void> }>("Neighbour", { methods: { greet: {} } });
const PAIRS = 3;

/** Pairs of grains whose `onDeactivate` hooks call each other. Their turns take no time, so no hook need wait. */
export class Neighbours {
  readonly #simulation: Simulation;
  /** A hook's call wakes the other grain, whose hook would wake this one, and so on for as long as time is skipped. */
  #farewellsLeft = 40;

  constructor(simulation: Simulation) {
    this.#simulation = simulation;
  }

  host(builder: SiloBuilder, host: SimulatedHost): void {
    const { history } = this.#simulation;
    builder.addGrainFactory(Neighbour, (context) => {
      const activation = history.activation(host.name, context.key);
      const other = context.getGrain(Neighbour, `neighbour${Number(context.key.at(-1)) ^ 1}`);
      return {
        greet: () => history.turn(activation, { access: "free" }, () => {}),
        onDeactivate: () =>
          history.turn(activation, { limitMs: HOOK_TIMEOUT_MS }, () =>
            // The call may be refused, since the other grain is ending too.
            this.#farewellsLeft-- > 0 ? other.greet().catch(() => {}) : undefined,
          ),
      };
    });
  }

  async wake({ grains }: Caller): Promise<void> {
    const first = 2 * this.#simulation.random.integer(0, PAIRS - 1);
    await Promise.allSettled(
      [first, first + 1].map((index) => grains.getGrain(Neighbour, `neighbour${index}`).greet()),
    );
  }

  check(): Violation[] {
    const { history, firstFailureAt } = this.#simulation;
    if (firstFailureAt < Number.POSITIVE_INFINITY) return [];
    return history.turns
      .filter(
        ({ grain, startedAtMs, endedAtMs }) =>
          grain.startsWith("neighbour") && endedAtMs - startedAtMs >= HOOK_TIMEOUT_MS,
      )
      .map(({ grain, activation }) => ({
        rule: "hooks that call each other hold nothing up",
        detail: `The onDeactivate of ${grain} waited out its deadline in ${activation}.`,
      }));
  }
}
