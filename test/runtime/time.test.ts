import { allowCallChainReentrancy, requestContext } from "quern";
import { describe, expect, it } from "vitest";
import { cluster, failure, grain, recordingLogger, type Tools } from "./rig.ts";

const DAY = 86_400_000;

/** A grain that runs whatever the test gives it, as a call. */
async function puppet(
  more: { hooks?: (tools: Tools) => object; silos?: number; options?: object; build?: (builder: any) => unknown } = {},
) {
  let next: (tools: Tools) => unknown;
  const Puppet = grain(
    "Puppet",
    { act: {}, ping: {} },
    (tools) => ({ act: async () => next(tools), ping: async () => "pong", ...more.hooks?.(tools) }),
    more.options,
  );
  const test = await cluster({
    silos: more.silos ?? 1,
    configure: (builder, host) => (Puppet.add(builder, host), more.build?.(builder)),
  });
  const ref = test.client.getGrain(Puppet.contract, "a");
  const act = (work: (tools: Tools) => unknown, key = "a") => (
    (next = work), test.client.getGrain(Puppet.contract, key).act()
  );
  return { test, ref, act, Puppet, start: test.now };
}

describe("a timer", () => {
  it("counts its period from the end of a tick, and goes on after an error", async () => {
    const log = recordingLogger();
    const { test, act, start } = await puppet({ build: (builder) => builder.useLogger(log) });
    const ticks: number[] = [];
    const tick = async (wait: Tools["wait"]) => {
      ticks.push(Math.round((test.now - start) / 10) * 10);
      await wait(300);
      throw new Error("no");
    };
    await act(({ context, wait }) => void context.setTimer(() => tick(wait), { dueMs: 100, periodMs: 1_000 }));
    await test.advanceTime(3_100);
    expect(ticks).toEqual([100, 1_400, 2_700]);
    expect(log.lines.filter(({ level }) => level === "error")).toHaveLength(3);
  });

  it("waits for a running call unless it interleaves, passes the filters, and has no request context", async () => {
    const log: unknown[] = [];
    const { act, test } = await puppet({
      build: (builder) => builder.addIncomingFilter((call: any, next: any) => (log.push(call.method), next())),
    });
    await requestContext.run({ tenant: "acme" }, () =>
      act(async ({ context, wait }) => {
        context.setTimer(() => log.push(["plain", requestContext.get("tenant")]), { dueMs: 10 });
        context.setTimer(() => log.push("interleaved"), { dueMs: 20, interleave: true });
        await wait(100);
        log.push("call");
      }),
    );
    await test.advanceTime(10);
    expect(log).toEqual(["act", "$timer", "interleaved", "call", "$timer", ["plain", undefined]]);
  });

  it("still counts as work when a tick disposes it and awaits", async () => {
    const log: string[] = [];
    const { test, act, ref } = await puppet({ hooks: () => ({ onDeactivate: () => log.push("down") }) });
    await act(({ context, wait }) => {
      const timer = context.setTimer(
        async (signal) => (timer.dispose(), await wait(500), log.push(`tick ${signal.aborted}`)),
        { periodMs: 10 },
      );
    });
    await test.advanceTime(50);
    await test.deactivate(ref);
    await test.advanceTime(1_000);
    expect(log).toEqual(["tick true", "down"]);
  });

  it("can be changed from its own tick", async () => {
    const { test, act } = await puppet();
    let ticks = 0;
    await act(({ context }) => {
      const timer = context.setTimer(() => ++ticks === 1 && timer.change({ dueMs: 1_000 }), { periodMs: 10 });
    });
    await test.advanceTime(900);
    expect(ticks).toBe(1);
    await test.advanceTime(5_000);
    expect(ticks).toBe(2);
  });

  it.each([false, true])("keeps the grain alive only if asked (%s)", async (keepAlive) => {
    const { test, act } = await puppet({ options: { idleMs: 1_000 } });
    let ticks = 0;
    await act(({ context }) => void context.setTimer(() => ticks++, { periodMs: 100, keepAlive }));
    await test.advanceTime(5_050);
    expect(ticks > 12).toBe(keepAlive);
  });

  it("is refused without a time", async () => {
    const { act } = await puppet();
    expect(await failure(act(({ context }) => context.setTimer(() => {}, {})))).toMatchObject({
      code: "INVALID_ARGUMENT",
    });
  });
});

describe.each(["timer", "reminder"])("a cycle that a %s starts", (kind) => {
  it.each([
    [true, "pong"],
    [false, "DEADLOCK"],
  ])("with re-entrancy %s ends in %s", async (allows, expected) => {
    const results: unknown[] = [];
    const cycle = async ({ context }: Tools) => {
      const call = () => context.getGrain(Puppet.contract, "a").ping();
      results.push(await (allows ? allowCallChainReentrancy(call) : call()).catch(({ code }: any) => code));
    };
    const { test, act, Puppet } = await puppet({ hooks: (tools) => ({ onReminder: () => cycle(tools) }) });
    await act((tools) =>
      kind === "timer"
        ? void tools.context.setTimer(() => cycle(tools), { dueMs: 1 })
        : tools.context.reminders.set("r", { dueMs: 1 }),
    );
    await test.advanceTime(3_000);
    expect(results).toEqual([expected]);
  });
});

describe("a reminder", () => {
  async function alarms(silos = 1, onTick: (tools: Tools, tick: any) => unknown = () => {}) {
    const ticks: any[] = [];
    const hooks = (tools: Tools) => ({
      onReminder: (tick: any) => (ticks.push({ ...tick, key: tools.context.key }), onTick(tools, tick)),
    });
    return { ticks, ...(await puppet({ silos, hooks })) };
  }

  it("takes changes in the order in which they were made, however many overlap", async () => {
    const { act } = await alarms();
    const stored = await act(async ({ context: { reminders } }) => {
      await Promise.all(Array.from({ length: 50 }, (_, payload) => reminders.set("idle", { dueMs: DAY, payload })));
      await Promise.all([reminders.set("gone", { dueMs: DAY }), reminders.delete("gone")]);
      return reminders.list();
    });
    expect(stored).toMatchObject([{ name: "idle", payload: 49 }]);
  });

  it("wakes an inactive grain a month later, once, with its payload", async () => {
    const { test, act, ticks, start } = await alarms(3);
    await act(({ context }) =>
      context.reminders.set("rent", { at: new Date(start + 30 * DAY), payload: { cents: 5n } }),
    );
    expect(await act(({ context }) => context.reminders.list())).toMatchObject([
      { name: "rent", dueAt: new Date(start + 30 * DAY) },
    ]);
    await test.advanceTime(30 * DAY - 1_000);
    expect(ticks).toEqual([]);
    await test.advanceTime(DAY);
    expect(ticks).toEqual([
      { name: "rent", key: "a", scheduledAt: new Date(start + 30 * DAY), missed: 0, payload: { cents: 5n } },
    ]);
    expect(await act(({ context }) => context.reminders.get("rent"))).toBeUndefined();
  });

  it("follows a cron expression through a change of the clocks", async () => {
    const { test, act, ticks } = await alarms();
    await test.advanceTime(Date.UTC(2030, 2, 29, 12) - test.now);
    await act(({ context }) => context.reminders.set("nine", { cron: "0 9 * * *", timeZone: "Europe/Oslo" }));
    await test.advanceTime(2 * DAY);
    expect(ticks.map(({ scheduledAt }) => scheduledAt.toISOString())).toEqual([
      "2030-03-30T08:00:00.000Z",
      "2030-03-31T07:00:00.000Z",
    ]);
  });

  it.each([{ periodMs: 3_600_000 }, { cron: "0 * * * *" }])(
    "fires once after a long outage, and counts what it missed (%o)",
    async (options) => {
      const { test, act, ticks } = await alarms();
      const [silo] = test.silos;
      await act(({ context }) => context.reminders.set("hourly", options));
      await test.kill(silo!);
      await test.advanceTime(10.5 * 3_600_000);
      await test.restart(silo!);
      await test.advanceTime(20_000);
      expect(ticks.map(({ missed }) => missed)).toEqual([9]);
    },
  );

  it("keeps firing, once for each occurrence, while silos are replaced one by one", async () => {
    const { test, act, ticks } = await alarms(3);
    const keys = ["a", "b", "c", "d", "e", "f"];
    for (const key of keys) await act(({ context }) => context.reminders.set("r", { periodMs: 1_000 }), key);
    for (const silo of test.silos) {
      await test.advanceTime(3_300);
      await test.addSilo();
      await silo.stop();
    }
    await test.advanceTime(2_600);
    for (const key of keys)
      expect(ticks.filter((tick) => tick.key === key).map(({ missed }) => missed)).toEqual(Array(12).fill(0));
  });

  it("is delivered again when its tick fails", async () => {
    let failures = 3;
    const { test, act, ticks } = await alarms(1, () => failures-- > 0 && Promise.reject(new Error("no")));
    await act(({ context }) => context.reminders.set("r", { dueMs: 0 }));
    await test.advanceTime(DAY);
    expect(ticks).toHaveLength(4);
  });

  it("stays deleted when its own tick deletes it, while table reads are slow", async () => {
    const { test, act, ticks } = await alarms(2, ({ context }) => context.reminders.delete("r"));
    await act(({ context }) => context.reminders.set("r", { periodMs: 1_000 }));
    test.failStore({ role: "reminders", operation: "due", effect: "slow-reply", delayMs: 2_000 });
    await test.advanceTime(29_000);
    expect(ticks).toHaveLength(1);
  });

  it("does not tick after a delete that its claimed tick was waiting behind", async () => {
    const { test, act, ticks } = await alarms();
    await act(async ({ context, wait }) => {
      await context.reminders.set("r", { dueMs: 10 });
      await wait(500);
      expect(await context.reminders.delete("r")).toBe(true);
    });
    await test.advanceTime(20_000);
    expect(ticks).toEqual([]);
  });

  it.each([
    [{ cron: "61 * * * *" }, /cron expression/],
    [{ cron: "0 0 30 2 *" }, /no date matches/],
    [{ cron: "daily" }, /five or six fields/],
    [{ cron: "0 9 * * *", timeZone: "Mars/Olympus" }, /not a time zone/],
    [{ periodMs: 0 }, /periodMs/],
    [{ at: new Date(Number.NaN) }, /valid Date/],
    [{}, /must have dueMs/],
    [{ dueMs: 1, payload: "x".repeat(40_000) }, /at most 32768 bytes/],
  ])("is refused, and not stored, for bad options (%#)", async (options, message) => {
    const { act } = await alarms();
    await expect(act(({ context }) => context.reminders.set("r", options))).rejects.toThrow(message);
    expect(await act(({ context }) => context.reminders.list())).toEqual([]);
  });
});
