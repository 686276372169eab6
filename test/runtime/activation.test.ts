import { defineState, Grain, grainInterface, InconsistentStateError, ProviderConfigError } from "quern";
import { describe, expect, it } from "vitest";
import { cluster, failure, grain, hosting, never } from "./rig.ts";

const Total = defineState("total", () => ({ sum: 0 }));

async function lives(options = {}, siloOptions = {}) {
  const log: string[] = [];
  let count = 0;
  const Life = grain(
    "Life",
    { which: {}, quit: { alwaysInterleave: true }, stay: {}, hang: {}, slow: { alwaysInterleave: true } },
    ({ context, wait }) => {
      const number = ++count;
      return {
        onActivate: () => void log.push(`up ${number}`),
        onDeactivate: (reason: string) => void log.push(`down ${number} ${reason}`),
        which: async () => number,
        quit: async () => [context.deactivateOnIdle(), context.deactivateOnIdle()],
        stay: async (ms: number) => context.delayDeactivation(ms),
        hang: never,
        slow: async () => wait(100).then(() => number),
      };
    },
    options,
  );
  const test = await cluster({ siloOptions, configure: hosting(Life) });
  return { log, test, Life, ref: test.client.getGrain(Life.contract, "a") };
}

describe("an activation", () => {
  it("is shared by racing first calls, and lives while it is used", async () => {
    const { ref, test, log } = await lives({ idleMs: 1_000 });
    expect(await Promise.all([ref.which(), ref.which()])).toEqual([1, 1]);
    for (let round = 0; round < 5; round++) {
      await test.advanceTime(900);
      expect(await ref.which()).toBe(1);
    }
    await test.advanceTime(1_200);
    expect(log).toEqual(["up 1", "down 1 idle"]);
    expect(await ref.which()).toBe(2);
  });

  it("outlasts its idle time when it asks to", async () => {
    const { ref, test, log } = await lives({ idleMs: 1_000 });
    await ref.stay(3_600_000);
    await test.advanceTime(3_500_000);
    expect(log).toEqual(["up 1"]);
    await ref.stay(0);
    await test.advanceTime(1_200);
    expect(log).toEqual(["up 1", "down 1 idle"]);
  });

  it("takes being asked to deactivate twice, or when absent, calmly", async () => {
    const { ref, test, log } = await lives();
    await test.deactivate(ref);
    await ref.quit();
    await Promise.all([test.deactivate(ref), test.deactivate(ref)]);
    expect(log).toEqual(["up 1", "down 1 requested"]);
  });

  it("deactivates under constant overlapping traffic, and loses no call", async () => {
    const { ref, test } = await lives();
    const calls = [];
    for (let round = 0; round < 10; round++) {
      calls.push(ref.slow());
      if (round === 3) await ref.quit();
      await test.advanceTime(30);
    }
    expect(await Promise.all(calls)).toEqual([1, 1, 1, 1, 2, 2, 2, 2, 2, 2]);
  });

  it("is fenced when a turn outlasts maxTurnMs, and its queued calls move on", async () => {
    const { ref } = await lives({ maxTurnMs: 10_000 });
    const [hung, queued] = await Promise.all([failure(ref.hang()), ref.which(), ref.quit()]);
    expect(hung).toMatchObject({ code: "ACTIVATION_ENDED", outcome: "unknown" });
    expect(queued).toBe(2);
  });

  it("can neither write nor call once it is fenced", async () => {
    const late: any[] = [];
    const Zombie = grain("Zombie", { linger: {}, sum: {} }, ({ context, wait }) => {
      const total = context.state(Total);
      return {
        async linger() {
          context.deactivateOnIdle();
          await wait(15_000);
          total.value.sum = 99;
          late.push(await failure(total.write()), await failure(context.getGrain(Zombie.contract, "b").sum()));
        },
        sum: async () => total.value.sum,
      };
    });
    const test = await cluster({ configure: hosting(Zombie), siloOptions: { maxTurnMs: 10_000 } });
    const ref = test.client.getGrain(Zombie.contract, "a");
    await failure(ref.linger());
    await test.advanceTime(10_000);
    expect(late.map(({ code }) => code)).toEqual(["ACTIVATION_ENDED", "ACTIVATION_ENDED"]);
    expect(await ref.sum()).toBe(0);
  });

  it("sheds the coldest past maxActivations", async () => {
    const { test, Life, log } = await lives({ idleMs: 8_000 }, { maxActivations: 5 });
    for (let key = 0; key < 8; key++) {
      await test.client.getGrain(Life.contract, "hot").which();
      await test.client.getGrain(Life.contract, `cold ${key}`).which();
      await test.advanceTime(1_000);
    }
    const shed = log.filter((line) => line.endsWith("memory-pressure"));
    expect(shed.slice(0, 2)).toEqual(["down 2 memory-pressure", "down 3 memory-pressure"]);
    expect(await test.client.getGrain(Life.contract, "hot").which()).toBe(1);
  });

  it.each([{}, { statelessWorker: { maxWorkers: 1 } }])(
    "gives each caller its constructor's error (%o)",
    async (options) => {
      let isBroken = true;
      const make = () => {
        if (isBroken) throw new RangeError("no");
        return { ping: async () => "pong" };
      };
      const Broken = grain("Broken", { ping: {} }, make, options);
      const ref = (await cluster({ configure: hosting(Broken) })).client.getGrain(Broken.contract, "a");
      for (const error of await Promise.all([1, 2, 3].map(() => failure(ref.ping()))))
        expect(error).toBeInstanceOf(RangeError);
      isBroken = false;
      expect(await ref.ping()).toBe("pong");
    },
  );

  it("fails its callers when onActivate never ends, and survives an onDeactivate that throws", async () => {
    let hangs = true;
    const Hooks = grain("Hooks", { ping: {} }, () => ({
      onActivate: () => (hangs ? never() : undefined),
      onDeactivate: () => Promise.reject(new Error("no")),
      ping: async () => "pong",
    }));
    const test = await cluster({ configure: hosting(Hooks), siloOptions: { activationTimeoutMs: 500 } });
    const ref = test.client.getGrain(Hooks.contract, "a");
    expect(await failure(ref.ping())).toMatchObject({
      message: expect.stringMatching(/activationTimeoutMs/),
      outcome: "not-executed",
    });
    hangs = false;
    await ref.ping();
    await test.deactivate(ref);
    expect(await ref.ping()).toBe("pong");
  });

  it("lets callers reach only the methods of the silo's contract", async () => {
    const Open = grainInterface<{ ping(): Promise<void> }>("Guarded", { methods: { ping: {} } });
    const Wider = grainInterface<{ helper(): Promise<void> }>("Guarded", { methods: { helper: {} } });
    class Guarded extends Grain {
      async ping() {}
      async helper() {}
    }
    const test = await cluster({ configure: (builder) => builder.addGrain(Open, Guarded) });
    const error = await failure(test.client.getGrain(Wider, "a").helper());
    expect(error).toMatchObject({ code: "UNKNOWN_METHOD", outcome: "not-executed" });
    for (const name of ["constructor", "onActivate"]) {
      expect(() => grainInterface<any>("Guarded", { methods: { [name]: {} } as any })).toThrow(/reserved/);
    }
  });
});

describe("state in an activation", () => {
  async function counter(storage?: string) {
    const log: string[] = [];
    const Counter = grain(
      "Counter",
      { add: {}, mend: {}, sum: {}, free: { alwaysInterleave: true } },
      ({ context }) => {
        const total = context.state(Total, storage ? { storage } : {});
        const add = async () => {
          total.value.sum++;
          await total.write();
        };
        return {
          onActivate: () => void log.push(`up with ${total.value.sum}`),
          add,
          free: add,
          mend: () => add().catch(() => total.read()),
          sum: async () => total.value.sum,
        };
      },
    );
    const test = await cluster({ configure: hosting(Counter) });
    return { test, log, ref: test.client.getGrain(Counter.contract, "a") };
  }

  it("fails the callers with the cause of a failed first read, and skips the hook", async () => {
    const { test, ref, log } = await counter();
    test.failStore({ operation: "read", times: 1 });
    const errors = await Promise.all([failure(ref.sum()), failure(ref.sum())]);
    expect(errors[1]).toMatchObject({
      code: "STORAGE",
      outcome: "not-executed",
      cause: { message: expect.stringMatching(/Simulated/) },
    });
    expect(log).toEqual([]);
  });

  it.each([
    ["fail", 0],
    ["land-then-fail", 1],
  ] as const)("shows a queued call only what is stored after a write that ends in %s", async (effect, stored) => {
    const { test, ref, log } = await counter();
    test.failStore({ operation: "write", effect, times: 1 });
    const [error, sum] = await Promise.all([failure(ref.add()), ref.sum()]);
    expect(error).toMatchObject({ code: "STORAGE", outcome: "unknown" });
    expect([sum, log]).toEqual([stored, ["up with 0", `up with ${stored}`]]);
  });

  it("stays active if the turn reads again after a failed write", async () => {
    const { test, ref, log } = await counter();
    test.failStore({ operation: "write", times: 1 });
    await ref.mend();
    expect([await ref.sum(), log]).toEqual([0, ["up with 0"]]);
  });

  it("never overwrites a write that lands late", async () => {
    const { test, ref } = await counter();
    test.failStore({ operation: "write", effect: "land-late", times: 1 });
    await failure(ref.add());
    expect(await ref.sum()).toBe(0);
    await test.advanceTime(2_000);
    expect(await failure(ref.add())).toBeInstanceOf(InconsistentStateError);
    expect(await ref.sum()).toBe(1);
  });

  it("does not conflict with itself when interleaved turns write together", async () => {
    const { test, ref } = await counter();
    await Promise.all([ref.add(), ref.free(), ref.free(), ref.free()]);
    await test.deactivate(ref);
    expect(await ref.sum()).toBe(4);
  });

  it("names a missing provider and those that there are", async () => {
    const error = await failure((await counter("carts")).ref.sum());
    expect(error).toBeInstanceOf(ProviderConfigError);
    expect(error.message).toMatch(/"Counter" uses the storage provider "carts".*it has: default.*addStorage\("carts"/);
  });
});
