import { defineState } from "quern";
import { describe, expect, it } from "vitest";
import { HOUR, jobs, MINUTE } from "./job.ts";
import { cluster, failure, grain, hosting } from "./rig.ts";

const keys = (count: number) => Array.from({ length: count }, (_, at) => `k${at}`);

describe("an end that is asked for", () => {
  it.each(["quit", "move"])(
    "waits for the turn that called %s, and gives its queue to a new activation",
    async (how) => {
      const { job, events } = await jobs({ silos: 2 });
      expect(await Promise.all([job()[how](3 * MINUTE), job().which()])).toEqual([1, 2]);
      expect(events).toEqual([how === "quit" ? "a requested" : "a migration"]);
    },
  );

  it("admits the call that a long poll waits for, and then ends", async () => {
    const { job, events, test } = await jobs();
    const polled = job().poll();
    await job().quit(0);
    await test.advanceTime(HOUR);
    await job("a", 100).ring();
    expect([await polled, events, await job().which()]).toEqual([1, ["a requested"], 2]);
  });

  it("admits interleaving calls beside a long turn", async () => {
    const { job } = await jobs();
    const quitting = job().quit(MINUTE);
    expect([await job("a", 2_000).free(0), await quitting]).toEqual([1, 1]);
  });

  it("finds a rest among turns that always overlap", async () => {
    const { job, test } = await jobs();
    const calls = [job().free(3_000), job().quit(0)];
    for (let second = 0; second < 15; second++) {
      calls.push(job().free(3_000));
      await test.advanceTime(1_000);
    }
    expect((await Promise.all(calls)).at(-1)).toBe(2);
  });

  it("waits for an open streaming call, and serves other calls at once meanwhile", async () => {
    const { job, events, test } = await jobs();
    for await (const item of job().count(3)) {
      if (item === 1) await job().quit(0);
      await test.advanceTime(item === 1 ? HOUR : 0);
      if (item === 1) expect(await job("a", 50).which()).toBe(1);
    }
    expect([events, await job().which()]).toEqual([["closed", "a requested"], 2]);
  });

  it("for a newer version waits too, and the waiting call does not block the older callers", async () => {
    const versioned = (version: number) =>
      grain(
        "Doc",
        { work: {}, free: { alwaysInterleave: true } },
        ({ wait }) => {
          const work = (ms: number) => wait(ms).then(() => version);
          return { work, free: work };
        },
        undefined,
        version,
      );
    const [old, next] = [versioned(1), versioned(2)];
    const test = await cluster({ configure: hosting(old), siloOptions: { rebalance: false } });
    const slow = test.client.getGrain(old.contract, "a").free(25_000);
    await test.addSilo(hosting(next));
    const newer = test.client.getGrain(next.contract, "a").work(0);
    expect(await test.client.getGrain(old.contract, "a").work(0)).toBe(1);
    expect([await slow, await newer]).toEqual([1, 2]);
  });
});

describe("idle collection", () => {
  it("lets a running tick end, with its signal untouched", async () => {
    const { job, events, test } = await jobs({ options: { idleMs: 1_000 } });
    await job().tick(MINUTE);
    await test.advanceTime(2 * MINUTE);
    expect(events).toEqual(["ticked", "a idle"]);
  });

  it("keeps a grain that is called while it waits for a tick", async () => {
    const { job, events, test } = await jobs({ options: { idleMs: 20_000, reentrant: true } });
    await job().tick(35_000);
    await test.advanceTime(25_000);
    await job().which();
    await test.advanceTime(12_000);
    expect(events).toEqual(["ticked"]);
    await test.advanceTime(MINUTE);
    expect(events).toEqual(["ticked", "ticked", "a idle"]);
  });
});

it("sheds neither a grain with a running turn nor one with an open streaming call", async () => {
  const { job, events, test } = await jobs({ siloOptions: { maxActivations: 4 } });
  const working = job("working").work(MINUTE);
  const items = job("read").count(1_000);
  await items.next();
  for (const key of keys(10)) await job(key).which();
  await test.until(working);
  expect(events.length).toBeGreaterThan(5);
  expect(events.filter((event) => !/^k\d memory-pressure$/.test(event))).toEqual([]);
});

it("rebalances the grains that rest, and leaves those that work", async () => {
  const { job, events, test } = await jobs();
  const working = keys(40).map((key) => job(`slow ${key}`).work(3 * MINUTE));
  await Promise.all(keys(40).map((key) => job(key).which()));
  await test.addSilo();
  await test.advanceTime(15_000);
  expect(events.length).toBeGreaterThan(10);
  await Promise.all(working);
  expect(events.filter((event) => !/^k\d+ migration$/.test(event))).toEqual([]);
});

describe.each(["stop", "drain"])("a %s", (how) => {
  async function leaving(stopTimeoutMs: number) {
    const rig = await jobs({ siloOptions: { stopTimeoutMs, rebalance: false } });
    const { test } = rig;
    const silo = test.silos[0]!;
    const leave = async () => {
      await test.addSilo();
      const before = test.now;
      await (how === "stop" ? silo.stop() : test.client.management.drain(silo.address));
      return test.now - before;
    };
    return { ...rig, leave };
  }

  it("waits for a turn as long as stopTimeoutMs allows, and ends the other grains meanwhile", async () => {
    const { job, events, leave, test } = await leaving(2 * MINUTE);
    const calls = Promise.all([job().work(100_000), job().which()]);
    await Promise.all(keys(600).map((key) => job(key).which()));
    const left = leave();
    await test.advanceTime(5_000);
    expect(events).toHaveLength(600);
    const [worked, queued] = await calls;
    expect([worked, queued > 1, events.includes("aborted")]).toEqual([1, true, false]);
    expect(await left).toBeLessThan(101_000);
  });

  it("waits for a streaming call that is being read", async () => {
    const { job, leave, test } = await leaving(25_000);
    let left: Promise<number> | undefined;
    let last = 0;
    for await (last of job().count(200)) {
      left ??= leave();
      await test.advanceTime(100);
    }
    expect(last).toBe(200);
    expect(await left).toBeGreaterThan(15_000);
  });

  it("aborts and fences what outlasts it, and sends the waiting calls on", async () => {
    const { job, events, leave } = await leaving(25_000);
    await job().which();
    const [error, queued, tookMs] = await Promise.all([failure(job().hang()), job().which(), leave()]);
    expect(error).toMatchObject({ code: "ACTIVATION_ENDED", outcome: "unknown" });
    expect([queued, events]).toEqual([2, ["aborted"]]);
    expect(tookMs).toBeGreaterThan(24_000);
    expect(tookMs).toBeLessThan(26_000);
  });
});

describe("hooks that call each other", () => {
  async function ring(silos: number, { isClosed = true, hookMs = 0 } = {}) {
    const outcomes: string[] = [];
    const Node = grain(
      "Node",
      { link: {}, ping: {} },
      ({ context, wait }) => {
        let next: string | undefined;
        return {
          link: async (key: string | undefined) => void (next = key),
          ping: async () => "pong",
          async onDeactivate() {
            if (next === undefined || isClosed) await wait(hookMs);
            if (next === undefined) return;
            outcomes.push(
              await context
                .getGrain(Node.contract, next)
                .ping()
                .catch(({ code }: any) => code),
            );
          },
        };
      },
      { idleMs: 20_000 },
    );
    const test = await cluster({ silos, configure: hosting(Node) });
    const all = keys(12);
    const links = all.map((key, at) =>
      test.client.getGrain(Node.contract, key).link(all[isClosed ? (at + 1) % 12 : at + 1]),
    );
    await Promise.all(links);
    return { test, outcomes, Node };
  }

  it.each([
    [1, 1],
    [3, 1],
    [3, 3],
  ])("do not hold up a stop (%i silos, of which %i stop)", async (silos, stopping) => {
    const { test, outcomes } = await ring(silos);
    const before = test.now;
    await Promise.all(test.silos.slice(0, stopping).map((silo) => silo.stop()));
    expect(test.now - before).toBeLessThan(1_000);
    expect(outcomes).not.toEqual([]);
  });

  it("do not hold up idle collection", async () => {
    const { test, outcomes } = await ring(1);
    await test.advanceTime(23_500);
    expect(outcomes).toEqual(keys(12).map(() => "DEADLOCK"));
  });

  it("do not hold up each other across silos", async () => {
    const { test, outcomes, Node } = await ring(3, { hookMs: 50 });
    const before = test.now;
    await Promise.all(
      keys(12).map((key) => test.client.management.deactivate(test.client.getGrain(Node.contract, key))),
    );
    expect(test.now - before).toBeLessThan(1_000);
    expect(outcomes).toContain("DEADLOCK");
  });

  it("get their answers if they form no cycle, however slow the last is", async () => {
    const { test, outcomes, Node } = await ring(3, { isClosed: false, hookMs: 3_000 });
    await Promise.all(
      keys(12).map((key) => test.client.management.deactivate(test.client.getGrain(Node.contract, key))),
    );
    expect(outcomes).toEqual(Array.from({ length: 11 }, () => "pong"));
  });
});

it("does not leave a grain in doubt behind a slow turn", async () => {
  const Total = defineState("total", () => 0);
  const Counter = grain("Counter", { add: { oneWay: true }, sum: {} }, ({ context, wait }) => {
    const total = context.state(Total);
    return { add: () => (total.value++, total.write().catch(() => wait(HOUR))), sum: async () => total.value };
  });
  const test = await cluster({ configure: hosting(Counter) });
  const counter = test.client.getGrain(Counter.contract, "a");
  test.failStore({ operation: "write", times: 1 });
  await counter.add();
  const before = test.now;
  expect(await counter.sum()).toBe(0);
  expect(test.now - before).toBeLessThan(13_000);
});

it("gives onDeactivate its whole time, however long it has waited for the lease", async () => {
  const events: string[] = [];
  const Brief = grain(
    "Brief",
    { ping: {} },
    ({ wait }) => ({
      ping: async () => {},
      onDeactivate: async (_: string, signal: AbortSignal) => {
        await wait(8_000);
        events.push(signal.aborted ? "fenced" : "ended");
      },
    }),
    { idleMs: 7_000 },
  );
  const test = await cluster({ configure: Brief.add });
  await test.client.getGrain(Brief.contract, "a").ping();
  test.failStore({ role: "membership" });
  test.pause(0);
  await test.advanceTime(6_000);
  test.resume(0);
  await test.advanceTime(8_000);
  test.heal();
  await test.advanceTime(10_000);
  expect(events).toEqual(["ended"]);
});
