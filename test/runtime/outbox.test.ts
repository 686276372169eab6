import { defineState, type OutboxLetter } from "quern";
import { describe, expect, it } from "vitest";
import { meteredStore } from "./metered-store.ts";
import { cluster, failure, grain } from "./rig.ts";

const Sent = defineState("sent", () => ({ count: 0, refused: [] as unknown[] }));
const Late = defineState("late", () => ({ count: 0 }));
const HOUR = 3_600_000;

async function post({ store = meteredStore(), siloOptions = {}, options = {} } = {}) {
  const got: Record<string, unknown[]> = {};
  const ticks: unknown[] = [];
  const counts = { refusing: true, activations: 0 };
  const Sink = grain("Sink", { take: {} }, ({ context, wait }) => ({
    async take(value: unknown) {
      if (counts.refusing && (value as number) < 0) throw new RangeError("Negative.");
      (got[context.key as string] ??= []).push(value);
      if (value === "slow") await wait(300_000);
    },
  }));
  const methods = { send: {}, fanOut: {}, lazily: {}, remind: {}, reminders: {}, forget: {}, look: {} };
  const Sender = grain(
    "Sender",
    methods,
    ({ context }) => {
      const state = context.state(Sent);
      counts.activations++;
      return {
        send: (to: string, values: unknown[]) =>
          state.commit((sent, outbox) =>
            values.forEach((value) => (sent.count++, outbox.send(Sink.contract, to).take!(value))),
          ),
        fanOut: (count: number) =>
          state.commit((_, outbox) => {
            for (let to = 0; to < count; to++) outbox.send(Sink.contract, `${to}`).take!(to);
          }),
        async lazily(sends: boolean) {
          const late = context.state(Late);
          await late.read();
          if (sends) await late.commit((value, outbox) => outbox.send(Sink.contract, "late").take!(++value.count));
          return late.value.count;
        },
        remind: (setting: any, throws = false) =>
          state.commit((sent, outbox) => {
            sent.count++;
            if (setting === null) outbox.deleteReminder("due");
            else outbox.setReminder("due", setting);
            if (throws) throw new Error("Undone.");
          }),
        reminders: async () => (await context.reminders.list()).map(({ name }) => name),
        forget: () => context.reminders.delete("due"),
        look: async () => state.value,
        onReminder: ({ payload }: any) => void ticks.push(payload),
        onDeadLetter: ({ to, method, args, error }: OutboxLetter) =>
          state.commit((sent) => void sent.refused.push([to.key, method, args, error])),
      };
    },
    options,
  );
  const test = await cluster({
    siloOptions,
    configure: (silo, host) => [Sink, Sender].forEach(({ add }) => add(silo.use(host.connect(store.backEnd)), host)),
  });
  const sender = test.client.getGrain(Sender.contract, "a");
  /** The write lands, and the silo dies before it hears so. */
  async function crashIn(call: () => Promise<unknown>) {
    test.failStore({ effect: "slow-reply", operation: "write", times: 1 });
    const failing = failure(call());
    await test.advanceTime(200);
    await test.restart(0);
    await failing;
  }
  return {
    test,
    store,
    got,
    ticks,
    counts,
    sender,
    contract: Sender.contract,
    crashIn,
    letters: (query?: object) => test.client.management.deadLetters(query),
  };
}
const upTo = (count: number) => Array.from({ length: count }, (_, at) => at);

describe("an outbox", () => {
  it.each([
    [10_100, {}],
    [500, { maxChanges: 49 }],
  ])("sends a backlog of %i in order across a crash, with the limits %o", async (count, rows) => {
    const { test, store, got, counts, sender } = await post({ store: meteredStore({ rows }) });
    await sender.send("a", [-1, ...upTo(count)]);
    await test.advanceTime(20_000);
    expect((await store.cost(() => sender.send("a", [count]))).largest).toBeLessThan(500);
    await test.restart(0);
    await sender.send("b", [1]);
    await test.advanceTime(20_000);
    expect(got).toEqual({ b: [1] });
    counts.refusing = false;
    await test.advanceTime(120_000);
    expect([got.a, store.rowCount("Sender/a/sent")]).toEqual([[-1, ...upTo(count + 1)], 0]);
  });

  it("keeps messages that are too large for its cache in order", async () => {
    const { test, got, counts, sender } = await post();
    await sender.send("a", [-1]);
    for (const at of upTo(30)) await sender.send("a", [`${at}`.padEnd(300_000)]);
    counts.refusing = false;
    await test.advanceTime(120_000);
    expect(got.a!.map(Number)).toEqual([-1, ...upTo(30)]);
  });

  it("finds each of 3,000 receivers after a crash", async () => {
    const { test, got, sender, crashIn } = await post();
    await crashIn(() => sender.fanOut(3_000));
    await test.advanceTime(29_000);
    expect(upTo(3_000).map((to) => got[to])).toEqual(upTo(3_000).map((to) => [to]));
  });

  it("refuses a commit past its bounds, and changes nothing", async () => {
    const { sender } = await post({ store: meteredStore({ rows: false }) });
    expect((await failure(sender.send("a", upTo(10_001)))).message).toContain("at most 10000 undelivered");
    expect((await sender.look()).count).toBe(0);
    expect((await failure((await post()).sender.fanOut(100_001))).message).toContain("for 100000 receivers");
  });

  it("sends from a state that only a method opens, and then lets the grain rest", async () => {
    const { test, got, counts, sender, crashIn } = await post({ options: { idleMs: 1_000 } });
    await crashIn(() => sender.lazily(true));
    await test.advanceTime(HOUR);
    const { activations } = counts;
    await test.advanceTime(HOUR);
    expect([got, counts.activations, await sender.lazily(false)]).toEqual([{ late: [1] }, activations, 1]);
  });

  it.each([12_000, 25_000, 600_000])("agrees with a write that lands %i ms late", async (delayMs) => {
    const { test, got, sender } = await post();
    test.failStore({ effect: "slow", operation: "write", times: 1, delayMs });
    await failure(sender.send("a", [1]));
    await test.advanceTime(HOUR);
    const arrived = got.a?.length ?? 0;
    await test.deactivate(sender);
    expect((await sender.look()).count).toBe(arrived);
  });

  it("is not forgotten because another worker is at rest", async () => {
    const { test, got, counts, contract } = await post({ options: { statelessWorker: true } });
    await test.addSilo();
    const [first, second] = test.silos.map((silo) => silo.getGrain(contract, "a"));
    await first!.send("a", [1]);
    await test.advanceTime(1_000);
    await second!.send("b", [-2]);
    await test.kill(1);
    counts.refusing = false;
    await test.advanceTime(HOUR);
    expect(got).toEqual({ a: [1], b: [-2] });
  });

  it("runs a slow handler once, although its sender falls idle", async () => {
    const { test, got, sender } = await post({ options: { idleMs: 1_000 } });
    await sender.send("a", ["slow", 2]);
    await test.advanceTime(HOUR);
    expect(got).toEqual({ a: ["slow", 2] });
  });

  it("sends nothing again after an orderly stop", async () => {
    const { test, got, sender } = await post();
    await test.addSilo();
    await sender.send("a", [1]);
    await test.advanceTime(50);
    await test.deactivate(sender);
    await test.advanceTime(29_000);
    expect(got).toEqual({ a: [1] });
  });
});

describe("a message that is refused", () => {
  it.each([{}, { rows: false }, { format: "json" }, { rows: false, format: "json" }] as const)(
    "becomes a dead letter, of which the sender hears once (%o)",
    async (options) => {
      const { test, got, counts, sender, letters } = await post({ store: meteredStore(options) });
      await sender.send("a", [-1, 2]);
      await test.advanceTime(0.6 * HOUR);
      await test.restart(0);
      await test.advanceTime(0.3 * HOUR);
      expect([got, await letters()]).toEqual([{}, []]);
      await test.advanceTime(0.2 * HOUR);
      expect([got, (await sender.look()).refused]).toEqual([{ a: [2] }, [["a", "take", [-1], "Negative."]]]);
      const [letter] = await letters();
      expect(letter).toMatchObject({
        kind: "outbox",
        from: { type: "Sender", key: "a" },
        to: { type: "Sink" },
        args: [-1],
      });
      expect(await failure(letter!.replay())).toBeInstanceOf(RangeError);
      counts.refusing = false;
      await letter!.replay();
      await letter!.replay();
      expect([got, await letters()]).toEqual([{ a: [2, -1] }, []]);
    },
  );

  it("is tried on if it is too large for a letter", async () => {
    const siloOptions = { outbox: { retryForMs: 0 }, limits: { maxMessageBytes: 100_000 } };
    const { test, got, counts, sender, letters } = await post({ siloOptions });
    await sender.send("a", ["-1".padEnd(99_900), 2]);
    await test.advanceTime(HOUR);
    counts.refusing = false;
    await test.advanceTime(120_000);
    expect([got.a!.map(Number), await letters()]).toEqual([[-1, 2], []]);
  });

  it("is listed in pages, and can be discarded", async () => {
    const { test, sender, letters } = await post({ siloOptions: { outbox: { retryForMs: 0 } } });
    await sender.send(
      "a",
      upTo(700).map((at) => -1 - at),
    );
    await test.advanceTime(29_000);
    const first = await letters({ limit: 300, grainType: "Sink" });
    const rest = await letters({ after: first.at(-1)!.cursor, grainType: "Sender" });
    expect([first.length, new Set([...first, ...rest].map(({ args }) => args![0])).size, rest.length]).toEqual([
      300, 700, 400,
    ]);
    expect([await letters({ grainType: "Other" }), await letters({ kind: "stream" })]).toEqual([[], []]);
    await Promise.all(rest.map((letter) => letter.discard()));
    expect(await letters()).toHaveLength(300);
    expect((await failure(letters({ after: "nonsense" }))).code).toBe("INVALID_ARGUMENT");
  });

  it("holds up its receiver for ever if retryForMs says so", async () => {
    const { test, got, sender, letters } = await post({
      siloOptions: { outbox: { retryForMs: Number.POSITIVE_INFINITY } },
    });
    await sender.send("a", [-1, 2]);
    await test.advanceTime(5 * HOUR);
    expect([got, await letters()]).toEqual([{}, []]);
  });

  it("waits in its outbox while a record has no room for its letter", async () => {
    const store = meteredStore({ rows: false, maxRecordBytes: 4_000 });
    const { test, sender, letters } = await post({ store, siloOptions: { outbox: { retryForMs: 0 } } });
    await sender.send(
      "a",
      upTo(30).map((at) => -1 - at),
    );
    const seen: unknown[] = [];
    for (const _ of upTo(5)) {
      await test.advanceTime(120_000);
      const kept = await letters();
      expect(kept.length).toBeLessThan(20);
      seen.push(...kept.map(({ args }) => args![0]));
      for (const letter of kept) await letter.discard();
    }
    expect([seen.length, new Set(seen).size]).toEqual([30, 30]);
  });
});

describe("a reminder in a commit", () => {
  it.each([{}, { format: "json" }] as const)("is set if and only if the commit is stored (%o)", async (options) => {
    const { test, ticks, sender, crashIn } = await post({ store: meteredStore(options) });
    await failure(sender.remind({ dueMs: 1_000, payload: "thrown" }, true));
    test.failStore({ operation: "write", times: 1 });
    await failure(sender.remind({ dueMs: 1_000, payload: "failed" }));
    expect((await failure(sender.remind({ cron: "never" }))).code).toBe("INVALID_ARGUMENT");
    await test.advanceTime(29_000);
    await crashIn(() => sender.remind({ dueMs: 1_000, payload: "stored" }));
    await test.advanceTime(HOUR);
    expect([ticks, (await sender.look()).count]).toEqual([["stored"], 1]);
  });

  it("is deleted before its tick, although the silo dies", async () => {
    const { test, ticks, sender, crashIn } = await post();
    await sender.remind({ dueMs: 3_000 });
    expect(await sender.reminders()).toEqual(["due"]);
    await crashIn(() => sender.remind(null));
    await test.advanceTime(HOUR);
    expect([ticks, await sender.reminders()]).toEqual([[], []]);
  });

  it("does not come back after a later delete", async () => {
    const { test, ticks, sender } = await post();
    await sender.remind({ dueMs: 60_000 });
    expect(await sender.forget()).toBe(true);
    await test.restart(0);
    await test.advanceTime(HOUR);
    expect(ticks).toEqual([]);
  });
});
