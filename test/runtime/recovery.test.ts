import { allowCallChainReentrancy, defineState, withOptions } from "quern";
import type { Silo } from "quern/silo";
import type { TestCluster } from "quern/testing";
import { describe, expect, it } from "vitest";
import { RunningSilo } from "../../packages/silo/src/host/builder/silo.ts";
import { cluster, failure, grain, hosting } from "./rig.ts";

const Count = defineState("count", () => ({ total: 0 }));
const methods = { add: {}, where: {}, bounce: {} };
const make: Parameters<typeof grain>[2] = ({ context }) => {
  const state = context.state(Count);
  return {
    add: async () => (state.value.total++, await state.write(), state.value.total),
    where: async () => context.siloAddress,
    bounce: (key: string, back: string) =>
      allowCallChainReentrancy(() => {
        const other = context.getGrain(Local.contract, key);
        return back === "" ? other.where() : other.bounce(back, "");
      }),
  };
};
const Counter = grain("Counter", methods, make);
const Local = grain("Local", methods, make, { placement: "prefer-local" });
const configure = hosting(Counter, Local);
const keys = (prefix: string, count = 60) => Array.from({ length: count }, (_, index) => `${prefix}${index}`);
const addAll = (source: Pick<Silo, "getGrain">, all: string[]) =>
  Promise.all(all.map((key) => source.getGrain(Counter.contract, key).add()));

async function timed(test: TestCluster, work: () => Promise<unknown>) {
  const before = test.now;
  await work();
  return test.now - before;
}

describe("after a kill", () => {
  it.each([2, 3, 12])(
    "the grains of one of %i silos answer within 2.1 s, at any phase of the timers",
    async (silos) => {
      for (let seed = 0; seed < 5; seed++) {
        const test = await cluster({ silos, seed, configure });
        await addAll(test.client, keys("k"));
        await test.advanceTime(1_000 + 113 * seed);
        await test.kill(seed % silos);
        expect(await timed(test, () => addAll(test.client, keys("k")))).toBeLessThan(2_100);
      }
    },
  );

  it.each(["its own address", "another address"])(
    "a lone silo serves within 2 s of its restart on %s",
    async (where) => {
      const test = await cluster({ configure });
      for (let round = 1; round <= 20; round++) {
        const [old] = test.silos as [Silo];
        await test.kill(old);
        const restart = async () => {
          const silo = await (where === "its own address" ? test.restart(old) : test.addSilo());
          expect(await silo.getGrain(Counter.contract, "a").add()).toBe(round);
        };
        expect(await timed(test, restart)).toBeLessThan(2_000);
      }
    },
  );

  it.each([0, 300, 1_200])("a silo that dies again %i ms after each start keeps no grain away", async (livesMs) => {
    const test = await cluster({ silos: 3, configure });
    let silo = test.silos[0]!;
    let isLooping = true;
    const loop = (async () => {
      while (isLooping) {
        silo = await test.restart(silo);
        await test.advanceTime(livesMs);
      }
    })();
    for (let round = 0; round < 10; round++) {
      const calls = keys(`r${round}/`).map((key) => test.client.getGrain(Counter.contract, key).where());
      // A call that the silo takes with it fails at once.
      expect(await timed(test, () => Promise.allSettled(calls))).toBeLessThan(2_500);
      await test.advanceTime(700);
    }
    isLooping = false;
    await test.until(loop);
  });
});

it.each(["healthy", "down", "slow"])("fails no call in a 3 s stall while the table is %s", async (table) => {
  const test = await cluster({ silos: 3, configure });
  await addAll(test.client, keys("k"));
  if (table !== "healthy") test.failStore({ role: "membership", effect: table === "down" ? "fail" : "slow" });
  for (let round = 2; round < 6; round++) {
    const adding = addAll(test.client, keys("k"));
    test.pause(round % 3);
    await test.advanceTime(3_000);
    test.resume(round % 3);
    expect(new Set(await adding)).toEqual(new Set([round]));
    await test.advanceTime(1_300);
  }
  expect(test.silos).toHaveLength(3);
});

describe("with one broken link", () => {
  async function broken(silos: number) {
    const test = await cluster({ silos, configure });
    const [a, b] = test.silos as [Silo, Silo];
    await addAll(a, keys("warm"));
    await b.getGrain(Local.contract, "at-b").where();
    await a.getGrain(Local.contract, "at-a").where();
    test.partition(a, b);
    await test.advanceTime(30_000);
    return { test, a, b };
  }

  it.each([3, 4, 9])("both ends of it, among %i silos, reach every grain, in order", async (silos) => {
    const { test, a, b } = await broken(silos);
    await Promise.all([addAll(a, keys("cold")), addAll(b, keys("warm"))]);
    const counter = a.getGrain(Local.contract, "at-b");
    expect(await Promise.all(keys("", 50).map(() => counter.add()))).toEqual(keys("", 50).map((at) => Number(at) + 1));
    expect(test.silos).toHaveLength(silos);
  });

  it("slots open again after a join, a stop and a crash", async () => {
    const { test, a } = await broken(5);
    for (const change of [() => test.addSilo(), () => test.silos[3]!.stop(), () => test.kill(3)]) {
      await change();
      const all = keys(`${test.now}/`);
      expect(await timed(test, () => Promise.all([addAll(test.client, all), addAll(a, all)]))).toBeLessThan(8_000);
    }
  });

  it("a call chain may still come back to its grain", async () => {
    const { a } = await broken(3);
    expect(await a.getGrain(Local.contract, "at-a").bounce("at-b", "at-a")).toBe(a.address);
  });

  it("the leases outlast a table outage", async () => {
    const { test, a } = await broken(3);
    test.failStore({ role: "membership" });
    await test.advanceTime(20_000);
    expect(await a.getGrain(Local.contract, "at-a").add()).toBe(1);
  });

  it("a call that has crossed one bridge is refused at the next, so that it cannot go round", async () => {
    const { a } = await broken(3);
    const { runtime } = RunningSilo.featuresOf(a);
    expect(await runtime.callGrain(["Local", "at-b"], "add", [])).toBe(1);
    const again = runtime.callGrain(["Local", "at-b"], "add", [], { bridged: true });
    expect(await failure(again)).toMatchObject({ code: "SILO_UNAVAILABLE", outcome: "not-executed" });
  });
});

it.each(["the silo that stops", "its caller"])("fails no call when a stop meets a 3 s stall of %s", async (which) => {
  for (let seed = 0; seed < 6; seed++) {
    const test = await cluster({ silos: 3, seed, configure });
    const [stopping, other] = test.silos as [Silo, Silo];
    await addAll(other, keys("k"));
    const stalled = which === "its caller" ? other : stopping;
    const stopped = stopping.stop();
    test.pause(stalled);
    const calls = addAll(other, keys("k"));
    await test.advanceTime(3_000);
    test.resume(stalled);
    expect(new Set(await calls)).toEqual(new Set([2]));
    await stopped;
  }
});

it.each(["kill", "pause"] as const)(
  "an idempotent call that makes its silo %s is carried to one more",
  async (harm) => {
    let strike!: (address: string) => void;
    const Poison = grain("Poison", { run: { idempotent: true } }, ({ context, wait }) => ({
      run: () => (strike(context.siloAddress), wait(1)),
    }));
    const test = await cluster({ silos: 6, configure: hosting(Poison) });
    const struck: string[] = [];
    strike = (address) => void (struck.push(address), test[harm](address));
    const call = withOptions(test.client.getGrain(Poison.contract, "p"), { idempotencyKey: "k" }).run();
    expect(await failure(call)).toMatchObject({ code: "SILO_UNAVAILABLE", outcome: "unknown" });
    await test.advanceTime(30_000);
    expect(struck).toHaveLength(2);
  },
);

it.each(["an idempotent call", "a transaction"])("%s around such a call does not carry it further", async (outer) => {
  let strike!: (address: string) => void;
  const keyed = (reference: any) => withOptions(reference, { idempotencyKey: "k" }) as any;
  const Poison = grain(
    "Poison",
    { run: { idempotent: true } },
    ({ context, wait }) => ({ run: () => (strike(context.siloAddress), wait(1)) }),
    { placementFilter: ({ address }) => !address.startsWith("silo1:") },
  );
  const Outer = grain(
    "Outer",
    { run: { idempotent: true } },
    ({ context }) => ({ run: () => keyed(context.getGrain(Poison.contract, "p")).run() }),
    { placement: "prefer-local" },
  );
  const test = await cluster({ silos: 7, configure: hosting(Poison, Outer) });
  const silo = test.silos[0]!;
  const struck: string[] = [];
  strike = (address) => void (struck.push(address), test.kill(address));
  const run = () => silo.getGrain(Poison.contract, "p").run();
  await failure(outer === "a transaction" ? silo.transaction(run) : keyed(silo.getGrain(Outer.contract, "o")).run());
  expect(struck).toHaveLength(2);
});
