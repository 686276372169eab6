import { AsyncLocalStorage } from "node:async_hooks";
import { setTimeout as realSleep } from "node:timers/promises";
import { sleep } from "@quern/core/environment";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { SeededRandom, World } from "./index.ts";

describe("simulated time", () => {
  it("fires timers in order, never early, and not once cancelled", async () => {
    const timers = fc.array(fc.record({ delayMs: fc.double({ min: 0, max: 1e6, noNaN: true }), cancel: fc.boolean() }));
    const property = fc.asyncProperty(timers, async (plans) => {
      const world = new World({ seed: 1 });
      const { clock } = world.spawn("a").environment;
      const start = clock.now();
      const fired = [];
      for (const { delayMs, cancel } of plans) {
        const timer = clock.setTimer(delayMs, () => fired.push({ delayMs, afterMs: clock.now() - start }));
        if (cancel) timer.cancel();
      }
      await world.advance(1e6);
      expect(fired).toHaveLength(plans.filter((plan) => !plan.cancel).length);
      expect(fired).toEqual(fired.toSorted((a, b) => a.afterMs - b.afterMs));
      for (const { delayMs, afterMs } of fired) expect(afterMs).toBe(Math.max(1, Math.ceil(delayMs)));
    });
    await fc.assert(property, { seed: 1, numRuns: 50 });
  });

  it("finishes every promise reaction of one event before the next", async () => {
    const world = new World({ seed: 1 });
    const { clock } = world.spawn("a").environment;
    const order = [];
    const chain = sleep(clock, 5).then(async () => {
      for (let link = 0; link < 500; link++) await Promise.resolve();
      order.push("chain");
    });
    clock.setTimer(5, () => order.push("next"));
    await world.advance(5);
    await chain;
    expect(order).toEqual(["chain", "next"]);
  });

  it("stops a suspended process's monotonic clocks and timers, and not its wall clock", async () => {
    const world = new World({ seed: 1 });
    const { process } = world.spawn("a");
    const clocks = [process.clock, process.livenessClock];
    const starts = clocks.map((clock) => [clock.now(), clock.wallTime()]);
    const fired = [];
    // One falls due during the suspend, and one after it.
    for (const clock of clocks) for (const ms of [200, 5_000]) clock.setTimer(ms, () => fired.push(world.now));
    await world.advance(100);
    process.suspend();
    await world.advance(1_000);
    process.resume();
    const elapsed = clocks.map((clock, at) => [clock.now() - starts[at][0], clock.wallTime() - starts[at][1]]);
    process.clock.setTimer(10, () => fired.push(world.now));
    await world.advance(10_000);
    expect(elapsed).toEqual([
      [100, 1_100],
      [100, 1_100],
    ]);
    expect(fired).toEqual([1_110, 1_200, 1_200, 6_000, 6_000]);
  });

  it("runs nothing in a paused process while its clock goes on, and nothing ever in a killed one", async () => {
    const world = new World({ seed: 1 });
    const [paused, killed] = [world.spawn("a").process, world.spawn("b").process];
    const start = paused.clock.now();
    const fired = [];
    paused.clock.setTimer(10, () => fired.push(paused.clock.now() - start));
    killed.clock.setTimer(10, () => fired.push("killed"));
    const cancelled = paused.clock.setTimer(10, () => fired.push("cancelled"));
    paused.pause();
    killed.kill();
    await world.advance(100);
    expect(fired).toEqual([]);
    cancelled.cancel();
    paused.resume();
    await world.advance(1);
    expect(fired).toEqual([100]);
  });

  it("holds back the liveness clock alone", async () => {
    const world = new World({ seed: 1 });
    const { clock, livenessClock } = world.spawn("a").environment;
    const start = livenessClock.now();
    const fired = [];
    livenessClock.setTimer(10, () => fired.push(["liveness", world.now]));
    clock.setTimer(500, () => fired.push(["ordinary", world.now]));
    world.timeline.holdLiveness(1000);
    await world.advance(1020);
    expect(fired).toEqual([
      ["ordinary", 500],
      ["liveness", 1010],
    ]);
    expect(livenessClock.now() - start).toBe(20);
  });

  it("gives a timer the async context it was set in, and I/O none", async () => {
    const storage = new AsyncLocalStorage();
    const world = new World({ seed: 1 });
    const { process } = world.spawn("a");
    const seen = [];
    storage.run("setter", () => process.clock.setTimer(1, () => seen.push(storage.getStore())));
    storage.run("sender", () => process.deliver(2, () => seen.push(storage.getStore())));
    await storage.run("driver", () => world.advance(5));
    expect(seen).toEqual(["setter", undefined]);
  });

  it("stands still while nobody waits, but finishes the work under way", async () => {
    const world = new World({ seed: 1 });
    const { process } = world.spawn("a");
    const fired = [];
    process.deliver(1, () => fired.push("work"));
    process.clock.setTimer(2, () => fired.push("timer"));
    await realSleep(20);
    expect(fired).toEqual(["work"]);
  });

  it("does not outrun real I/O that a waiter depends on", async () => {
    const world = new World({ seed: 1 });
    const { clock } = world.spawn("a").environment;
    const race = Promise.race([realSleep(20, "real"), sleep(clock, 600_000).then(() => "virtual")]);
    expect(await world.driver.wait(race)).toBe("real");
    await world.driver.wait(sleep(clock, 3_600_000));
    expect(world.now).toBe(3_600_000);
  });

  it("reports what a callback throws, and goes on", async () => {
    const errors = [];
    const world = new World({ seed: 1, onUncaught: (error) => errors.push(error) });
    world.spawn("a").process.deliver(1, () => {
      throw new Error("boom");
    });
    await world.advance(5);
    expect(errors).toEqual([new Error("boom")]);
  });
});

describe("seeded randomness", () => {
  it("repeats for a seed, and gives distinct ids across forks", () => {
    const ids = (seed) => {
      const root = new SeededRandom(seed);
      return Array.from({ length: 50 }, () => root.fork()).flatMap((fork) => [fork.id(), fork.id()]);
    };
    expect(ids(7)).toEqual(ids(7));
    expect(new Set([...ids(7), ...ids(8)]).size).toBe(200);
    for (const id of ids(7)) expect(id).toMatch(/^[0-9a-f]{32}$/);
  });
});
