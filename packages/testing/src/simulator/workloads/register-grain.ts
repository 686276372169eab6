import {
  defineState,
  type GrainContext,
  grainInterface,
  type PersistentState,
  type StateDefinition,
} from "@quern/core";
import { sleep } from "@quern/core/environment";
import type { SimulatedHost } from "../../cluster/index.ts";
import type { TurnKind } from "../history.ts";
import type { Simulation } from "../workload.ts";

export interface Register {
  read(callId: number): Promise<number>;
  /** Stores the id of the call, and gives the one that it replaces. */
  write(callId: number, afterwards: "stay" | "deactivate" | "migrate"): Promise<number>;
  /** Reads the store, and deactivates. */
  kept(): Promise<number[]>;
}
const methods = { read: { readOnly: true }, write: {}, kept: {} } as const;
export const Register = grainInterface<Register>("Register", { methods });
export const Writes = defineState("writes", () => ({ ids: [] as number[] }));

/** A later release, whose records the first cannot read. */
export const RegisterV2 = grainInterface<Register>("Register", { version: 2, methods });
export const WritesV2 = Writes.migrate(({ ids }) => ({ ids, isMigrated: true }));

export class RegisterGrain implements Register {
  readonly #context: GrainContext;
  readonly #writes: PersistentState<{ ids: number[] }>;
  readonly #turn: <T>(kind: TurnKind, body: () => T | Promise<T>) => Promise<T>;
  readonly #persist: () => Promise<void>;

  constructor(
    context: GrainContext,
    { history, random }: Simulation,
    host: SimulatedHost,
    state: StateDefinition<{ ids: number[] }>,
  ) {
    const activation = history.activation(host.name, context.key);
    this.#context = context;
    this.#writes = context.state(state);
    this.#persist = () => history.written(activation, this.#writes.write());
    this.#turn = (kind, body) =>
      history.turn(activation, kind, async () => {
        if (random.chance(0.2)) await sleep(host.environment.clock, random.magnitude(1, 300));
        return body();
      });
  }

  onActivate(): Promise<void> {
    return this.#turn({}, () => {});
  }

  read(callId: number): Promise<number> {
    return this.#turn({ callId, access: "read" }, () => this.#writes.value.ids.at(-1) ?? 0);
  }

  write(callId: number, afterwards: "stay" | "deactivate" | "migrate"): Promise<number> {
    return this.#turn({ callId }, async () => {
      const before = this.#writes.value.ids.at(-1) ?? 0;
      this.#writes.value.ids.push(callId);
      await this.#persist();
      if (afterwards === "deactivate") this.#context.deactivateOnIdle();
      if (afterwards === "migrate") this.#context.migrateOnIdle();
      return before;
    });
  }

  async kept(): Promise<number[]> {
    this.#context.deactivateOnIdle();
    await this.#writes.read();
    return this.#writes.value.ids;
  }
}
