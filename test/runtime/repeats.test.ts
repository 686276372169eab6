import { defineState, defineStream, defineTable, withOptions } from "quern";
import { describe, expect, it } from "vitest";
import { meteredStore } from "./metered-store.ts";
import { cluster, failure, grain, recordingLogger } from "./rig.ts";

const Account = defineState("account", () => ({ isOpen: false, cents: 0, seen: new Set<number>() }));
const Outgoing = defineState("outgoing", () => ({}));
const Credits = defineStream<number>("credits");

/** `handle` serves the method "credit" and the stream alike. */
async function bank(
  handle: (tools: any, cents: number) => unknown,
  { store = meteredStore(), siloOptions = {}, options = {} } = {},
) {
  const hosted = (serve: typeof handle) =>
    grain(
      "Bank",
      { credit: { idempotent: true }, cents: {}, early: { alwaysInterleave: true } },
      ({ context, wait }) => {
        const state = context.state(Account);
        const started: string[] = [];
        const credit = async (cents: number) => (started.push("credit"), serve({ state, context, wait }, cents));
        context.onStream(Credits, credit);
        return { credit, cents: async () => state.value.cents, early: async () => started.splice(0) };
      },
      { implicitStreams: [Credits], ...options },
    );
  const Bank = hosted(handle);
  const Payer = grain("Payer", { pay: {} }, ({ context }) => {
    const state = context.state(Outgoing);
    return { pay: (cents: number) => state.commit((_, outbox) => void outbox.send(Bank.contract, "a").credit!(cents)) };
  });
  const log = recordingLogger();
  const test = await cluster({
    siloOptions: siloOptions,
    configure: (silo, host) =>
      [Bank, Payer].forEach(({ add }) => add(silo.useLogger(log).use(host.connect(store.backEnd)), host)),
  });
  const ref = test.client.getGrain(Bank.contract, "a");
  return {
    test,
    store,
    ref,
    log,
    stream: test.client.getStream(Credits, "a"),
    keyed: (key: unknown, cents = 1) => withOptions(ref, { idempotencyKey: `key ${String(key)}` }).credit(cents),
    pay: (payer: unknown, cents = 1) => test.client.getGrain(Payer.contract, String(payer)).pay(cents),
  };
}
const add = ({ state }: any, cents: number) => state.commit((account: any) => (account.cents += cents));
const times = async (count: number, work: (at: number) => Promise<unknown>) => {
  for (let at = 0; at < count; at++) await work(at);
};

describe("what a state remembers", () => {
  it("keeps every key of its window, at a cost that does not grow, and deletes them afterwards", async () => {
    const { test, store, ref, keyed } = await bank(add);
    expect(await store.cost(() => times(8, keyed))).toMatchObject({ reads: 1, rowReads: 0, writes: 8 });
    await times(300, (at) => keyed(8 + at));
    const early = await store.cost(() => keyed("early"));
    await times(3_000, (at) => keyed(`more ${at}`));
    const late = await store.cost(() => keyed("later"));
    expect(late).toMatchObject({ rowReads: 1, writes: 1 });
    expect(late.bytes).toBeLessThan(1.1 * early.bytes);
    await test.restart(0);
    expect([await keyed(0), await keyed(100), await ref.cents()]).toEqual([1, 101, 3_310]);
    expect((await failure(keyed(100, 2))).code).toBe("IDEMPOTENCY_KEY");
    await test.advanceTime(25 * 3_600_000);
    expect(await keyed(100)).toBe(3_311);
    await test.advanceTime(5_000);
    expect(store.rowCount("Bank/a/account")).toBeLessThan(3);
    expect(await keyed(100)).toBe(3_311);
  });

  it("keeps only maxKeys of them, if that is given", async () => {
    const { test, store, keyed } = await bank(add, { siloOptions: { idempotency: { maxKeys: 300 } } });
    await times(2_000, keyed);
    await test.advanceTime(5_000);
    expect(store.rowCount("Bank/a/account")).toBeLessThanOrEqual(600);
    expect([await keyed(1_700), await keyed(1_699)]).toEqual([1_701, 2_001]);
  });

  it("knows each of 2,500 senders after a crash", async () => {
    const { test, ref, pay } = await bank(add);
    await Promise.all(Array.from({ length: 2_500 }, (_, payer) => pay(payer)));
    await ref.cents();
    await test.restart(0);
    await test.advanceTime(60_000);
    expect(await ref.cents()).toBe(2_500);
  });

  it("lets no later call overtake one that waits for its receipt", async () => {
    const { ref, keyed } = await bank(add);
    await times(20, keyed);
    await ref.early();
    expect((await Promise.all([keyed("new"), ref.early()]))[1]).toEqual(["credit"]);
  });

  it("drops old results and not their keys where there are no rows", async () => {
    const store = meteredStore({ rows: false, maxRecordBytes: 100_000 });
    const wordy = ({ state }: any) => state.commit((account: any) => `${++account.cents}`.padEnd(1_000));
    const { ref, keyed } = await bank(wordy, { store });
    expect((await store.cost(() => times(300, keyed))).largest).toBeLessThan(52_000);
    expect((await failure(keyed(0))).message).toContain("no longer kept");
    expect([(await keyed(298)).trim(), await ref.cents()]).toEqual(["299", 300]);
  });

  it("makes new senders wait where there are no rows, and moves them to rows when there are", async () => {
    const store = meteredStore({ rows: false, maxRecordBytes: 10_000 });
    const { test, ref, pay } = await bank(add, { store });
    await Promise.all(Array.from({ length: 200 }, (_, payer) => pay(payer)));
    await test.advanceTime(10_000);
    expect(await ref.cents()).toBeLessThan(150);
    store.options.rows = {};
    await test.restart(0);
    await test.advanceTime(120_000);
    expect([await ref.cents(), await test.client.management.deadLetters()]).toEqual([200, []]);
  });
});

describe("a handler that runs again", () => {
  const open = (account: any) => void (account.isOpen = true);
  const branching = {
    "one commit before another": async ({ state }: any, cents: number) => {
      if (!state.value.isOpen) await state.commit(open);
      return add({ state }, cents);
    },
    "one commit or another": ({ state }: any, cents: number) =>
      state.exists ? add({ state }, cents) : state.commit((account: any) => (open(account), (account.cents = cents))),
    "commits through one wrapper": async ({ state }: any, cents: number) => {
      const change = (work: any) => state.commit((account: any) => work(account));
      if (!state.value.seen.has(cents)) await change((account: any) => void account.seen.add(cents));
      return change((account: any) => (account.cents += cents));
    },
    "a check that its own commit would fail": ({ state }: any, cents: number) =>
      state.value.cents > 0 ? Promise.reject(new Error("Paid already.")) : add({ state }, cents),
    "a commit that throws before one that does not": async ({ state }: any, cents: number) => {
      for (const amount of [-1, cents])
        await state.commit((account: any) => (amount < 0 ? JSON.parse("{") : (account.cents += amount))).catch(String);
      return state.value.cents;
    },
  };

  it.each(Object.entries(branching))("applies an event once if the silo dies in %s", async (_, handle) => {
    const { test, ref, stream } = await bank(handle);
    await ref.cents();
    test.failStore({ effect: "slow-reply", operation: "write", times: 1 });
    await stream.publish(100);
    await test.advanceTime(100);
    await test.restart(0);
    await test.advanceTime(60_000);
    expect([await ref.cents(), await stream.deadLetters()]).toEqual([100, []]);
  });

  it.each(Object.entries(branching))("gives a repeated key its result after %s", async (_, handle) => {
    const { test, ref, keyed } = await bank(handle);
    expect([await keyed("k", 100), await keyed("k", 100)]).toEqual([100, 100]);
    await test.restart(0);
    expect([await keyed("k", 100), await ref.cents()]).toEqual([100, 100]);
  });

  it("makes a dead letter of an event whose branch it cannot follow, and applies neither twice", async () => {
    let runs = 0;
    const { test, ref, stream } = await bank(async ({ state }, cents) => {
      if (runs++ > 0) return add({ state }, cents);
      await state.commit((account: any) => void (account.cents = cents));
      throw new Error("Mail is down.");
    });
    await stream.publish(100);
    await test.advanceTime(60_000);
    expect([await ref.cents(), await stream.deadLetters()]).toMatchObject([
      100,
      [{ error: expect.stringContaining("another commit") }],
    ]);
  });

  it("does not base a further commit on a value that others have changed since", async () => {
    let fails = true;
    const { ref, keyed } = await bank(async (tools, cents) => {
      if (cents > 1) return add(tools, cents);
      const before = tools.state.value.cents;
      await tools.state.commit((account: any) => void account.cents--);
      if (fails) throw new Error("Down.");
      await tools.state.commit((account: any) => void (account.cents = before - 10));
    });
    await ref.credit(100);
    await failure(keyed("k"));
    await ref.credit(1_000);
    fails = false;
    await keyed("k");
    expect(await ref.cents()).toBe(1_089);
  });

  it("makes each commit with an id once, in whatever order they come", async () => {
    const runs = [[2], [1, 2, 4], [4, 2, 1]];
    const { test, ref, stream } = await bank(async ({ state }) => {
      for (const id of runs.shift()!) await state.commit((account: any) => (account.cents += id), { id });
      if (runs.length > 0) throw new Error("Again.");
    });
    await stream.publish(1);
    await test.advanceTime(20_000);
    expect([await ref.cents(), runs, await stream.deadLetters()]).toEqual([7, [], []]);
  });

  it("does not store again the rows that it put before a repeated commit", async () => {
    const Rows = defineTable<number, number>("rows", { key: "integer" });
    const { keyed, ref } = await bank(async ({ state }, cents) => {
      const rows = state.table(Rows);
      rows.put(0, ((await rows.get(0)) ?? 0) + cents);
      await state.commit(() => {});
      return rows.get(0);
    });
    expect([await keyed("k", 100), await keyed("k", 100), await ref.credit(1)]).toEqual([100, 100, 101]);
  });

  it("can retry a commit in its turn, and need not await one", async () => {
    const { test, ref } = await bank((tools, cents) =>
      cents > 1 ? add(tools, cents).catch(() => add(tools, cents)) : void add(tools, cents),
    );
    test.failStore({ operation: "write", times: 1 });
    expect(await ref.credit(100)).toBe(100);
    test.failStore({ operation: "write", times: 1 });
    await ref.credit(1);
    await test.advanceTime(1_000);
    expect(await ref.cents()).toBe(100);
  });

  it("matches commits by their order once the code has changed", async () => {
    const { test, store, ref, log, keyed } = await bank(add);
    await keyed("k", 5);
    await test.silos[0]!.stop();
    const Next = grain("Bank", { credit: {}, cents: {} }, ({ context }) => {
      const state = context.state(Account);
      return {
        credit: (amount: number) => state.commit((it) => (it.cents += amount)),
        cents: async () => state.value.cents,
      };
    });
    await test.addSilo((silo, host) => Next.add(silo.useLogger(log).use(host.connect(store.backEnd)), host));
    expect([await keyed("k", 5), await ref.cents()]).toEqual([5, 5]);
    expect(log.lines.map(({ message }) => message).join()).toContain("first handled by other code");
  });

  it("gets a result from every commit, or does not run, when events come again", async () => {
    const results: unknown[] = [];
    const { test, ref, stream } = await bank(async (tools, cents) => void results.push(await add(tools, cents)));
    await times(20, () => stream.publish(1));
    await test.advanceTime(50);
    await test.restart(0);
    await test.advanceTime(20_000);
    expect([await ref.cents(), results.slice(19)]).toEqual([20, [20, 20]]);
  });

  it("applies a replay only if the event had not committed, after any time and any later events", async () => {
    let isDown = true;
    const { test, ref, stream } = await bank(async (tools, cents) => {
      if (isDown && cents === 10) throw new Error("Before.");
      await add(tools, cents);
      if (isDown && cents === 100) throw new Error("After.");
    });
    await stream.publishBatch([1, 10, 100, 1, 100, 10, 1]);
    await test.advanceTime(3 * 86_400_000);
    await stream.publish(1);
    await test.restart(0);
    isDown = false;
    const letters = await test.client.management.deadLetters({ kind: "stream" });
    expect(letters.map(({ args }) => Number(args![0])).sort((a, b) => a - b)).toEqual([10, 10, 100, 100]);
    await Promise.all([...letters, ...letters].map((letter) => letter.replay()));
    await test.advanceTime(20_000);
    expect([await ref.cents(), await stream.deadLetters()]).toEqual([224, []]);
  });
});

describe("a commit on a primitive value", () => {
  it("stores an assignment, and is refused if it could do nothing", async () => {
    const Count = defineState("count", () => 0);
    const Counter = grain("Counter", { assign: {}, inPlace: {}, get: {} }, ({ context }) => {
      const count = context.state(Count);
      return {
        assign: (throws: boolean) => count.commit((value) => ((count.value = value + 1), throws && JSON.parse("{"))),
        inPlace: () => count.commit((value) => value + 1),
        get: async () => count.value,
      };
    });
    const test = await cluster({ configure: Counter.add });
    const ref = test.client.getGrain(Counter.contract, "a");
    await ref.assign(false);
    await failure(ref.assign(true));
    expect((await failure(ref.inPlace())).message).toContain("holds a primitive value");
    expect(await ref.get()).toBe(1);
    await test.deactivate(ref);
    expect(await ref.get()).toBe(1);
  });
});
