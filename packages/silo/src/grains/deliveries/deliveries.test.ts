import { getEventListeners } from "node:events";
import { inScope, type Scope } from "@quern/core/calls";
import { type Clock, type Deferred, deferred, type Logger, type Random } from "@quern/core/environment";
import {
  ActivationEndedError,
  CallTimeoutError,
  OverloadedError,
  SiloUnavailableError,
  StorageError,
  UnknownGrainTypeError,
} from "@quern/core/errors";
import { describe, expect, it } from "vitest";
import { Deliveries, type DeliveryCall } from "./deliveries.ts";
import type { PersistOptions } from "./persist.ts";

const HOUR = 3_600_000;
const settle = () => new Promise((resolve) => setImmediate(resolve));

function rig(limits = { maxPendingCalls: 200_000, maxPendingBytes: 1e9 }, bytes = 10) {
  let now = 0;
  const timers = new Set<{ at: number; run: () => void }>();
  const setTimer = (delayMs: number, run: () => void) => {
    const timer = { at: now + delayMs, run };
    timers.add(timer);
    return { cancel: () => timers.delete(timer) };
  };
  const open = new Map<Deferred<unknown>, DeliveryCall>();
  const warnings: unknown[] = [];
  const deliveries = new Deliveries({
    clock: { now: () => now, wallTime: () => now, setTimer } as unknown as Clock,
    random: { next: () => 0 } as Random,
    log: { warn: (fields: object) => warnings.push(fields) } as unknown as Logger,
    limits,
    hasEnded: () => false,
    open(call) {
      const reply = deferred<unknown>();
      open.set(reply, call);
      return { reply: reply.promise, bytes };
    },
  });
  async function advance(ms: number) {
    for (const end = now + ms; ; ) {
      await settle();
      const [timer] = [...timers].sort((a, b) => a.at - b.at);
      if (timer === undefined || timer.at > end) return void (now = end);
      now = timer.at;
      timers.delete(timer);
      timer.run();
    }
  }
  const send = (grainType: string, key: unknown, signal?: AbortSignal) =>
    deliveries.send(grainType, () => ({ grainType, encodedKey: String(key), name: "m", version: 0, args: [] }), signal);
  const openTo = (type: string) => [...open.values()].filter(({ grainType }) => grainType === type);
  async function answer(matches: (call: DeliveryCall) => boolean = () => true) {
    for (const [reply, call] of Array.from(open))
      if (matches(call) && open.delete(reply)) reply.resolve(call.encodedKey);
    await settle();
  }
  async function persist(errorAt: (attempt: number) => unknown, forMs: number, more: Partial<PersistOptions> = {}) {
    const times: number[] = [];
    const stop = new AbortController();
    const attempt = async () => {
      const error = errorAt(times.push(now));
      if (error !== undefined) throw error;
    };
    const options = { attempt, maxAttempts: 3, retryForMs: 0, longestPauseMs: 10_000, signal: stop.signal, ...more };
    const outcome = deliveries.persist(options);
    await advance(forMs);
    stop.abort();
    return { is: (await outcome).is, times };
  }
  return { deliveries, open, warnings, advance, send, openTo, answer, persist, timers };
}

describe("sending", () => {
  it("leaves room for another type, and for users' calls, however many hang", async () => {
    const { send, advance, open, openTo } = rig({ maxPendingCalls: 2_000, maxPendingBytes: 1e9 });
    for (const type of ["A", "B", "C"]) {
      for (let key = 0; key < 5_000; key++) void send(type, key);
      await advance(10_000);
    }
    for (let key = 0; key < 10; key++) void send("Quick", key);
    expect(["A", "B", "C", "Quick"].map((type) => openTo(type).length)).toEqual([500, 250, 125, 10]);
    expect(open.size).toBeLessThanOrEqual(1_000);
  });

  it("is bounded in bytes too", () => {
    const { send, openTo } = rig({ maxPendingCalls: 2_000, maxPendingBytes: 40_000 }, 1_000);
    for (const type of ["A", "B"]) for (let key = 0; key < 100; key++) void send(type, key);
    expect([openTo("A").length, openTo("B").length]).toEqual([10, 5]);
  });

  it("passes one hanging grain's thousands, and then serves those in order", async () => {
    const { send, answer, openTo, open } = rig();
    const order: number[] = [];
    for (let index = 0; index < 20_000; index++) void send("A", "hot").then(() => order.push(index));
    void send("A", "other");
    expect(openTo("A").at(-1)?.encodedKey).toBe("other");
    expect(open.size).toBe(129);
    while (open.size > 0) await answer();
    expect(order).toEqual(Array.from({ length: 20_000 }, (_, index) => index));
  });

  it("holds 100,000 with one listener and no arguments, and withdraws them all", async () => {
    const { deliveries, open, answer } = rig();
    const stop = new AbortController();
    let prepared = 0;
    const prepare = () => ({ grainType: "A", encodedKey: `${prepared++}`, name: "m", version: 0, args: [] });
    const all = Promise.allSettled(Array.from({ length: 100_000 }, () => deliveries.send("A", prepare, stop.signal)));
    expect(getEventListeners(stop.signal, "abort")).toHaveLength(1);
    stop.abort();
    expect((await all).every(({ status }) => status === "rejected")).toBe(true);
    await answer();
    expect([prepared, open.size, getEventListeners(stop.signal, "abort").length]).toEqual([256, 0, 0]);
  });

  it("lets a turn's own delivery pass a share that is full, up to a limit", async () => {
    const { send, openTo } = rig({ maxPendingCalls: 40, maxPendingBytes: 1e9 });
    for (let key = 0; key < 100; key++) void send("A", key);
    const scope = { turn: { isRunning: true } } as Scope;
    const nested = inScope(scope, () => Array.from({ length: 22 }, () => send("A", "nested")));
    expect(openTo("A")).toHaveLength(31);
    await expect(nested.at(-1)).rejects.toMatchObject({ code: "OVERLOADED", outcome: "not-executed" });
  });

  it("fails only that delivery if prepare throws", async () => {
    const { deliveries, send, open } = rig();
    const prepare = () => {
      throw new Error("no");
    };
    await expect(deliveries.send("A", prepare)).rejects.toThrow("no");
    void send("A", 1);
    expect(open.size).toBe(1);
  });
});

describe("persisting", () => {
  const lost = (siloId: unknown) => Object.assign(new SiloUnavailableError("lost", { outcome: "unknown" }), { siloId });

  it("gives up once both the attempts and the time are used up", async () => {
    const no = () => new Error("no");
    expect(await rig().persist(no, HOUR)).toEqual({ is: "refused", times: [0, 200, 600] });
    expect((await rig().persist(no, HOUR, { retryForMs: 5_000 })).times.at(-1)).toBe(6_200);
    expect((await rig().persist(no, HOUR, { retryForMs: 5_000, refusedSince: -5_000 })).times).toHaveLength(3);
    expect((await rig().persist(no, HOUR, { retryForMs: Number.POSITIVE_INFINITY })).is).toBe("stopped");
  });

  it("counts a turn that was ended as stuck", async () => {
    const stuck = Object.assign(new ActivationEndedError("stuck", { outcome: "unknown" }), { wasStuck: true });
    expect((await rig().persist(() => stuck, HOUR)).times).toHaveLength(3);
  });

  it.each([
    new OverloadedError("full", { outcome: "not-executed" }),
    new CallTimeoutError("no route", { outcome: "not-executed" }),
    new UnknownGrainTypeError("no host", { outcome: "not-executed" }),
    new StorageError("down", { outcome: "unknown" }),
  ])("never gives up on $code that is not the receiver's fault, and warns", async (error) => {
    const { persist, warnings, timers } = rig();
    expect((await persist(() => error, HOUR)).is).toBe("stopped");
    expect(warnings.length).toBeGreaterThan(30);
    expect(warnings.length).toBeLessThanOrEqual(60);
    expect(timers.size).toBe(0);
  });

  it("bears with a handler that passes on a fault, but not for ever", async () => {
    const error = new CallTimeoutError("late", { outcome: "unknown" });
    expect((await rig().persist((attempt) => (attempt < 9 ? error : undefined), HOUR)).is).toBe("taken");
    const { is, times } = await rig().persist(() => error, HOUR);
    expect([is, times.at(-1)]).toEqual(["refused", 62_600]);
  });

  it("forgives two lost silos, and then rests for long and counts them", async () => {
    const twice = await rig().persist((attempt) => (attempt <= 2 ? lost(attempt) : undefined), HOUR, {
      maxAttempts: 1,
    });
    expect(twice.is).toBe("taken");
    expect(await rig().persist(lost, HOUR)).toEqual({ is: "refused", times: [0, 200, 600, 60_600, 180_600] });
  });

  it("stops in the middle of an attempt that never ends", async () => {
    expect((await rig().persist(() => undefined, HOUR, { attempt: () => new Promise(() => {}) })).is).toBe("stopped");
  });
});
