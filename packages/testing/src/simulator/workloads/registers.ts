import { grainInterface } from "@quern/core";
import { QuernError } from "@quern/core/errors";
import type { Placement } from "@quern/silo";
import {
  type CallRecord,
  checkAtMostOnce,
  checkCallerOrder,
  checkDurable,
  checkRegister,
  type RegisterCall,
  type Violation,
} from "../../checkers/index.ts";
import type { Caller, Simulation, Workload, WorkloadRun } from "../workload.ts";
import { Register, RegisterGrain, RegisterV2, Writes, WritesV2 } from "./register-grain.ts";

/** Calls registers from inside a grain. */
interface Relay {
  relay(callId: number, key: string): Promise<void>;
}
const Relay = grainInterface<Relay>("Relay", { methods: { relay: {} } });

class RegistersRun implements WorkloadRun {
  readonly #simulation: Simulation;
  readonly #keys: string[];
  readonly #idleMs: number;
  readonly #calls: RegisterCall[] = [];
  readonly #kept = new Map<string, number[]>();

  /** Grains migrate, and the silos are of two releases. */
  readonly #isDeploying: boolean;
  readonly #placement: Placement;

  constructor(simulation: Simulation, isDeploying: boolean) {
    const { random } = simulation;
    this.#simulation = simulation;
    this.#keys = Array.from(
      { length: isDeploying && random.chance(0.2) ? 60 : random.integer(2, 10) },
      () => `r${random.integer(0, 1e6)}`,
    );
    this.#isDeploying = isDeploying;
    this.#placement = isDeploying
      ? random.pick(["default", "random", "prefer-local", "least-loaded"] as const)
      : "default";
    this.#idleMs = random.pick([1_000, 600_000, 600_000]);
  }

  configureSilo: WorkloadRun["configureSilo"] = (builder, host) => {
    const { history } = this.#simulation;
    // Early silos on two of the hosts are old, and their replacements new.
    const isNew = this.#isDeploying && !/^[ac]#[1-4]$/.test(host.name);
    const state = isNew ? WritesV2 : Writes;
    const options = {
      idleMs: this.#idleMs,
      placement: this.#placement,
      ...(this.#idleMs === 1_000 && { states: [state] }),
    };
    builder.addGrainFactory(
      isNew ? RegisterV2 : Register,
      (context) => new RegisterGrain(context, this.#simulation, host, state),
      options,
    );
    builder.addGrainFactory(Relay, (context) => {
      const activation = history.activation(host.name, context.key);
      return {
        relay: (callId: number, key: string) =>
          history.turn(activation, { callId }, async () => {
            const { call, ended } = this.#call(activation.name, context.getGrain(Register, key), key);
            await ended;
            // Its own caller must not be told "not-executed" because the inner call was.
            if (call.error !== undefined) throw call.error;
          }),
      };
    });
  };

  async act(caller: Caller): Promise<void> {
    const { name, grains } = caller;
    const { random, history } = this.#simulation;
    const key = random.pick(this.#keys);
    if (random.chance(0.15)) {
      const relay = `relay${random.integer(1, 3)}`;
      return history.call(name, relay, (id) => grains.getGrain(Relay, relay).relay(id, key)).ended;
    }
    const contract = this.#isDeploying && name.endsWith("2") ? RegisterV2 : Register;
    const burst = random.chance(0.25) ? random.integer(2, 5) : 1;
    const calls: Promise<void>[] = [];
    for (let index = 0; index < burst; index++) {
      calls.push(this.#call(name, grains.getGrain(contract, key), key).ended);
      // A gap of about one trip lets a route change in the middle of the burst.
      if (burst > 1 && random.chance(0.4)) await caller.sleep(random.magnitude(1, 20));
    }
    await Promise.all(calls);
  }

  /** While no silo of the new release runs, its callers and its records are rightly refused. */
  mayFail({ error }: CallRecord): boolean {
    return this.#isRefusedForVersion(error);
  }

  async finish({ name, grains }: Caller): Promise<void> {
    if (this.#isDeploying) await this.#simulation.startSilo("e");
    for (const key of this.#keys) {
      const register = grains.getGrain(Register, key);
      const { call, ended } = this.#call(name, register, key, false);
      await ended;
      if (call.error !== undefined) throw call.error;
      // A new release's write may have landed late, under an activation of the old. The next one is placed anew.
      const again = (error: unknown): Promise<number[]> =>
        this.#isRefusedForVersion(error) ? register.kept() : Promise.reject(error);
      this.#kept.set(key, await register.kept().catch(again));
    }
  }

  check(): Violation[] {
    const { history, wasSplit, firstFailureAt } = this.#simulation;
    const { calls, turns } = history;
    const violations = [
      ...checkAtMostOnce(turns, calls),
      ...checkCallerOrder(
        turns,
        calls.filter((call) => call.returnedAt <= firstFailureAt),
      ),
    ];
    for (const [key, kept] of this.#kept) {
      const own = this.#calls.filter(({ call }) => call.grain === key);
      const writes = own.filter((each) => each.writes);
      violations.push(
        ...checkDurable(
          writes.map(({ call }) => call),
          kept,
        ),
        ...checkRegister(wasSplit ? writes : own),
      );
    }
    return violations;
  }

  #isRefusedForVersion(error: unknown): boolean {
    return this.#isDeploying && error instanceof QuernError && ["PLACEMENT", "STATE_VERSION"].includes(error.code);
  }

  #call(caller: string, register: Register, key: string, mayWrite = true): RegisterCall & { ended: Promise<void> } {
    const { history, random } = this.#simulation;
    const writes = mayWrite && random.chance(0.5);
    const afterwards = random.chance(0.1) ? "deactivate" : this.#isDeploying && random.chance(0.3) ? "migrate" : "stay";
    const send = (id: number): Promise<number> => (writes ? register.write(id, afterwards) : register.read(id));
    const { record, ended } = history.call(caller, key, send);
    const made = { call: record, writes, ended };
    this.#calls.push(made);
    return made;
  }
}

/** Reads and writes of persistent registers, from clients, silos and grains. It checks the core guarantees. */
export const registers: Workload = {
  name: "registers",
  testSeeds: 100,
  start: (simulation) => new RegistersRun(simulation, false),
};

/** The same, with every placement, migration, rebalancing, and two versions of both the contract and the state. */
export const deployments: Workload = {
  name: "deployments",
  testSeeds: 40,
  start: (simulation) => new RegistersRun(simulation, true),
};
