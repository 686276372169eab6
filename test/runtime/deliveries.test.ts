import { MemoryReminderStore } from "../../packages/providers/src/memory/reminder-store.ts";
import { CallTimeoutError, currentCall, defineStream, OverloadedError, type ReminderOptions } from "quern";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { RunningSilo } from "../../packages/silo/src/host/builder/silo.ts";
import { cluster, grain, hosting, never, type Tools } from "./rig.ts";

const MINUTE = 60_000;
const HOUR = 3_600_000;

/** A type whose `set` sets the reminder "r". */
function alarm(name: string, hooks: (tools: Tools) => object, options?: object) {
  const make = (tools: Tools) => ({
    set: (given: ReminderOptions, reminder = "r") => tools.context.reminders.set(reminder, given),
    ping: async () => {},
    ...hooks(tools),
  });
  return grain(name, { set: {}, ping: {} }, make, options);
}

describe("a slow tick", () => {
  it("runs once and unaborted, also behind another in the mailbox", async () => {
    const runs: unknown[] = [];
    const Slow = alarm("Slow", ({ wait }) => ({
      async onReminder({ name }: { name: string }) {
        await wait(10 * MINUTE);
        runs.push([name, currentCall()?.signal.aborted]);
      },
    }));
    const test = await cluster({ silos: 3, configure: hosting(Slow) });
    await test.client.getGrain(Slow.contract, "a").set({ dueMs: 1_000 }, "first");
    await test.client.getGrain(Slow.contract, "a").set({ dueMs: 2_000 }, "second");
    await test.advanceTime(HOUR);
    expect(runs).toEqual([
      ["first", false],
      ["second", false],
    ]);
  });

  it.each(["kill", "pause", "partition", "stop"] as const)("ends once, or is sent again, after a %s", async (fault) => {
    const ended: string[] = [];
    const Slow = alarm("Slow", ({ context, wait }) => ({
      async onReminder() {
        await wait(5 * MINUTE);
        if (!currentCall()?.signal.aborted) ended.push(context.key as string);
      },
    }));
    const test = await cluster({ silos: 3, configure: hosting(Slow) });
    const keys = Array.from({ length: 30 }, (_, index) => `k${index}`);
    for (const key of keys) await test.client.getGrain(Slow.contract, key).set({ dueMs: 1_000 });
    await test.advanceTime(MINUTE);
    if (fault === "stop") await test.silos[0]?.stop();
    else await test[fault](0);
    await test.advanceTime(12 * MINUTE);
    expect(ended.sort()).toEqual(keys.sort());
  });

  it("is ended at maxTurnMs if it hangs, and tried again", async () => {
    let runs = 0;
    const Stuck = alarm("Stuck", () => ({ onReminder: () => (++runs === 1 ? never() : undefined) }), {
      maxTurnMs: MINUTE,
    });
    const test = await cluster({ silos: 1, configure: hosting(Stuck) });
    await test.client.getGrain(Stuck.contract, "a").set({ dueMs: 0 });
    await test.advanceTime(MINUTE - 1_000);
    expect(runs).toBe(1);
    await test.advanceTime(10 * MINUTE);
    expect(runs).toBe(2);
  });

  it.each([
    [2_000, 5 * MINUTE, 7],
    [12_000, 20_000, 5],
  ])("with %i like it of %i ms delays no other type, and takes few writes", async (count, tickMs, writesEach) => {
    let [done, lateMs] = [0, Number.NaN];
    const Slow = alarm("Slow", ({ wait }) => ({ onReminder: () => wait(tickMs).then(() => done++) }));
    const Quick = alarm("Quick", () => ({ onReminder: () => void (lateMs = test.now - at - 1_000) }));
    const test = await cluster({ silos: 1, configure: hosting(Slow, Quick) });
    const at = test.now + MINUTE;
    for (let from = 0; from < count; from += 1_000)
      await Promise.all(
        Array.from({ length: 1_000 }, (_, index) => test.client.getGrain(Slow.contract, `${from + index}`).set({ at })),
      );
    await test.client.getGrain(Quick.contract, "q").set({ at: at + 1_000 });
    const put = vi.spyOn(MemoryReminderStore.prototype, "put");
    onTestFinished(() => put.mockRestore());
    await test.advanceTime(7 * MINUTE);
    expect(lateMs).toBeLessThan(2_000);
    expect(done).toBe(count);
    expect(put.mock.calls.length).toBeGreaterThan(count);
    expect(put.mock.calls.length).toBeLessThan(writesEach * count);
  });
});

it("a tick that crashes every silo that it reaches comes ever more rarely", async () => {
  let [crashes, isDown] = [0, false];
  const Poison = alarm("Poison", () => ({ onReminder: () => ((isDown = true), never()) }));
  const test = await cluster({ silos: 1, configure: hosting(Poison) });
  await test.client.getGrain(Poison.contract, "a").set({ dueMs: 1_000 });
  for (const end = test.now + HOUR; test.now < end; await test.advanceTime(2_000)) {
    if (!isDown) continue;
    [crashes, isDown] = [crashes + 1, false];
    const [silo] = test.silos;
    await test.kill(silo!);
    await test.restart(silo!);
  }
  expect(crashes).toBeGreaterThan(4);
  expect(crashes).toBeLessThan(10);
});

describe("setting a reminder again", () => {
  const noon = Date.UTC(2030, 0, 1, 12);
  async function ticksOf(hooks: (tools: Tools, note: (tick: any) => void) => object) {
    const ticks: unknown[] = [];
    const note = ({ scheduledAt, payload }: any) => {
      const minute = Math.floor((scheduledAt - noon) / MINUTE);
      ticks.push(payload === undefined ? minute : [minute, payload]);
    };
    const Alarm = alarm("Alarm", (tools) => ({ onReminder: note, ...hooks(tools, note) }), { idleMs: MINUTE });
    const test = await cluster({ silos: 1, startTime: new Date(noon), configure: hosting(Alarm) });
    return { test, ticks, ref: test.client.getGrain(Alarm.contract, "a") };
  }

  it.each<[string, (now: number) => ReminderOptions, number[]]>([
    ["cron", () => ({ cron: "*/20 * * * *" }), [20, 40, 60]],
    ["periodMs", () => ({ periodMs: 20 * MINUTE }), [20, 40, 60]],
    ["dueMs and periodMs", () => ({ dueMs: 10 * MINUTE, periodMs: 20 * MINUTE }), [10, 30, 50]],
    ["at and periodMs", () => ({ at: noon + 10 * MINUTE, periodMs: 20 * MINUTE }), [10, 30, 50]],
    ["a moving at and periodMs", (now) => ({ at: now + 10 * MINUTE, periodMs: 20 * MINUTE }), [10, 30, 50]],
    ["at", () => ({ at: noon + 10 * MINUTE }), [10]],
    ["dueMs", () => ({ dueMs: 10 * MINUTE }), [10]],
  ])("in onActivate with %s loses no tick", async (_name, optionsAt, expected) => {
    const { test, ticks, ref } = await ticksOf(({ context }) => ({
      onActivate: (): Promise<void> => context.reminders.set("r", optionsAt(test.now)),
    }));
    await ref.ping();
    await test.advanceTime(65 * MINUTE);
    expect(ticks).toEqual(expected);
  });

  it("in onActivate with a new payload gives the due tick that payload, once", async () => {
    let activations = 0;
    const { test, ticks, ref } = await ticksOf(({ context }) => ({
      onActivate: () => context.reminders.set("r", { periodMs: 20 * MINUTE, payload: ++activations }),
    }));
    await ref.ping();
    await test.advanceTime(45 * MINUTE);
    expect(ticks).toEqual([
      [20, 2],
      [40, 3],
    ]);
  });

  const every20 = { periodMs: 20 * MINUTE };
  it.each<[string, ReminderOptions, ReminderOptions, unknown[]]>([
    ["keeps the pace of a period", every20, every20, [20, 40]],
    ["keeps it with dueMs", { ...every20, dueMs: 10 * MINUTE }, { ...every20, dueMs: 10 * MINUTE }, [10, 30]],
    ["pushes a one-shot back", { dueMs: 10 * MINUTE }, { dueMs: 10 * MINUTE }, [15]],
    ["takes a new period", every20, { periodMs: 30 * MINUTE }, [35]],
    ["takes a new first tick", every20, { ...every20, dueMs: MINUTE }, [6, 26]],
    ["drops a distant first tick", { ...every20, dueMs: HOUR }, every20, [25]],
    ["takes a new payload", { ...every20, payload: 1 }, { ...every20, payload: 2 }, [[25, 2]]],
  ])("from a call %s", async (_name, first, second, expected) => {
    const { test, ticks, ref } = await ticksOf(() => ({}));
    await ref.set(first);
    await test.advanceTime(5 * MINUTE);
    await ref.set(second);
    await test.advanceTime(38 * MINUTE);
    expect(ticks).toEqual(expected);
  });

  it.each<[ReminderOptions, number[]]>([
    [{ dueMs: 10 * MINUTE }, [10, 20, 30]],
    [{ dueMs: 10 * MINUTE, periodMs: HOUR }, [10, 20, 30]],
    [{ at: noon + 10 * MINUTE, periodMs: 20 * MINUTE }, [10, 30]],
  ])("from its own tick with %j goes on ticking", async (options, expected) => {
    const { test, ticks, ref } = await ticksOf(({ context }, note) => ({
      onReminder: (tick: unknown) => (note(tick), context.reminders.set("r", options)),
    }));
    await ref.set(options);
    await test.advanceTime(35 * MINUTE);
    expect(ticks).toEqual(expected);
  });

  it("by a draft counts from the drafting, and changes nothing when it is repeated", async () => {
    const { test, ticks, ref } = await ticksOf(() => ({}));
    await ref.ping();
    const { reminders, runtime } = RunningSilo.featuresOf(test.silos[0]!);
    const [activation] = runtime.catalog.typeOf("Alarm").activations.values();
    expect(() => reminders.draft(activation!, "$r", undefined)).toThrow(/does not start with/);
    expect(() => reminders.draft(activation!, "r", {})).toThrow(/must have dueMs/);
    const draft = reminders.draft(activation!, "r", { dueMs: 40_000, payload: new Set([1]) });
    await reminders.applyDraft(activation!, "gone", reminders.draft(activation!, "gone", { dueMs: 40_000 }));
    await test.advanceTime(30_000);
    await reminders.applyDraft(activation!, "r", draft);
    const put = vi.spyOn(MemoryReminderStore.prototype, "put");
    onTestFinished(() => put.mockRestore());
    await reminders.applyDraft(activation!, "r", draft);
    expect(put).not.toHaveBeenCalled();
    await reminders.applyDraft(activation!, "gone", undefined);
    await test.advanceTime(HOUR);
    expect(ticks).toEqual([[0, new Set([1])]]);
  });
});

describe("an event", () => {
  const News = defineStream<number>("news");
  async function subscribed(make: (tools: Tools) => object, build?: (builder: any) => unknown) {
    const Reader = grain("Reader", { ping: {} }, (tools) => ({ ping() {}, ...make(tools) }), {
      implicitStreams: [News],
    });
    const test = await cluster({
      silos: 2,
      configure: (builder, host) => (Reader.add(builder, host), build?.(builder)),
    });
    return { test, stream: test.client.getStream(News, "a") };
  }

  it("whose handler takes minutes runs once", async () => {
    const seen: number[] = [];
    const { test, stream } = await subscribed(({ context, wait }) => {
      context.onStream(News, (event) => wait(20 * MINUTE).then(() => void seen.push(event)));
      return {};
    });
    await stream.publish(1);
    await stream.publish(2);
    await test.advanceTime(HOUR);
    expect([seen, await stream.deadLetters()]).toEqual([[1, 2], []]);
  });

  it.each(["handler", "filter", "onActivate"])(
    "is a dead letter if its %s throws a timeout for ever",
    async (place) => {
      const refuseIn = (here: string) => {
        if (here === place) throw new CallTimeoutError("Late.", { outcome: "not-executed" });
      };
      const { test, stream } = await subscribed(
        ({ context }) => (
          context.onStream(News, () => refuseIn("handler")), { onActivate: () => refuseIn("onActivate") }
        ),
        (builder) =>
          builder.addIncomingFilter((call: any, next: any) => (call.method === "$event" && refuseIn("filter"), next())),
      );
      await stream.publish(1);
      await test.advanceTime(50_000);
      expect(await stream.deadLetters()).toHaveLength(0);
      await test.advanceTime(MINUTE);
      expect(await stream.deadLetters()).toHaveLength(1);
    },
  );

  it("waits for as long as its handler is overloaded", async () => {
    let attempts = 0;
    const { test, stream } = await subscribed(({ context }) => {
      context.onStream(News, () => ++attempts < 200 && Promise.reject(new OverloadedError("Full.")));
      return {};
    });
    await stream.publish(1);
    await test.advanceTime(60 * MINUTE);
    expect([attempts, await stream.deadLetters()]).toEqual([200, []]);
  });
});
