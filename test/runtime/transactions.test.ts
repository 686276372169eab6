import { RunningSilo } from "@quern/silo/host/builder";
import { defineState, TransactionAbortedError, TransactionInDoubtError, TransactionModeError } from "quern";
import { describe, expect, it } from "vitest";
import { cluster, failure, grain, hosting } from "./rig.ts";

const Balance = defineState("balance", () => ({ cents: 100 }));
const modes = {
  add: { transaction: "join" },
  addAlone: { transaction: "create" },
  addOutside: { transaction: "suppress" },
  addMaybe: { transaction: "supported" },
  never: { transaction: "notAllowed" },
  cents: { transaction: "createOrJoin", readOnly: true },
  send: { transaction: "createOrJoin" },
};
const Account = grain("Account", modes, ({ context }) => {
  const balance = context.transactionalState(Balance);
  const add = (cents: number) =>
    balance.update((value) => {
      if ((value.cents += cents) < 0) throw new RangeError("Overdrawn.");
    });
  return {
    add,
    addAlone: add,
    addOutside: add,
    addMaybe: add,
    never: async () => "fine",
    cents: () => balance.read(({ cents }) => cents),
    send: (to: string, cents: number) => add(-cents).then(() => context.getGrain(Account.contract, to).add(cents)),
  };
});

describe.each(["client", "silo"])("a transaction of a %s", (from) => {
  async function bank() {
    const test = await cluster({ silos: 3, configure: hosting(Account) });
    const source = from === "silo" ? test.silos[0]! : test.client;
    const [a, b] = ["a", "b"].map((key) => source.getGrain(Account.contract, key)) as [any, any];
    const transfer = () => source.transaction(() => b.add(5).then(() => a.add(-5)), { maxAttempts: 1 });
    return {
      test,
      source,
      a,
      b,
      transfer,
      balances: () => source.transaction(() => Promise.all([a.cents(), b.cents()])),
    };
  }

  it("commits everywhere, sees its own writes, and lasts", async () => {
    const { test, source, a, b, balances } = await bank();
    expect(await source.transaction(() => a.send("b", 30).then(() => b.cents()))).toBe(130);
    await Promise.all([test.deactivate(a), test.deactivate(b)]);
    expect(await balances()).toEqual([70, 130]);
  });

  it("is undone by an error, also one that it catches, and leaves no lock for the next", async () => {
    const { test, source, a, b, balances } = await bank();
    const start = test.now;
    expect(await failure(source.transaction(() => b.add(500).then(() => a.add(-500))))).toBeInstanceOf(RangeError);
    expect(await failure(source.transaction(() => b.add(500).then(() => a.add(-500).catch(() => {}))))).toBeInstanceOf(
      TransactionAbortedError,
    );
    expect(await balances()).toEqual([100, 100]);
    expect(test.now - start).toBeLessThan(20);
  });

  it("aborts if a call is not awaited", async () => {
    const { test, source, a, b, balances } = await bank();
    const start = test.now;
    await expect(source.transaction(async () => (await a.add(-5), void b.add(5)))).rejects.toThrow(/not awaited/);
    expect(await balances()).toEqual([100, 100]);
    expect(test.now - start).toBeLessThan(200);
  });

  it("gets through deadlocks and a hot account", async () => {
    const { source, a, b, balances } = await bank();
    await Promise.all(
      Array.from({ length: 20 }, (_, index) =>
        source.transaction(() => (index % 2 ? a.send("b", 3) : b.send("a", 1)), { maxAttempts: 30 }),
      ),
    );
    expect(await balances()).toEqual([80, 120]);
  });

  it("aborts if a participant was reactivated between its update and the commit", async () => {
    const { test, source, a, b, balances } = await bank();
    for (const touchesAgain of [false, true]) {
      const work = async () => {
        await a.send("b", 5);
        await test.deactivate(b);
        if (touchesAgain) await b.add(0);
      };
      expect(await failure(source.transaction(work, { maxAttempts: 1 }))).toBeInstanceOf(TransactionAbortedError);
    }
    expect(await balances()).toEqual([100, 100]);
  });

  it("loses its locks when it takes too long", async () => {
    const { test, source, a } = await bank();
    const slow = failure(source.transaction(() => a.add(1).then(() => test.advanceTime(11_000)), { maxAttempts: 1 }));
    expect(await slow).toBeInstanceOf(TransactionAbortedError);
    await a.addAlone(5);
    expect(await a.cents()).toBe(105);
  });

  it("commits though its prepared participant asks before the decision is stored", async () => {
    const { test, transfer, balances } = await bank();
    await balances();
    test.failStore({ operation: "write", effect: "slow", delayMs: 4_000, times: 2 });
    await transfer();
    expect(await balances()).toEqual([95, 105]);
  });

  it.each([
    ["fail", [100, 100]],
    ["land-then-fail", [95, 105]],
  ] as const)("is in doubt, and then whole, when its deciding write ends in %s", async (effect, expected) => {
    const { test, transfer, balances } = await bank();
    await balances();
    test.failStore({ operation: "write", effect: "slow", delayMs: 1, times: 1 });
    test.failStore({ operation: "write", effect, times: 1 });
    expect(await failure(transfer())).toBeInstanceOf(TransactionInDoubtError);
    expect(await balances()).toEqual(expected);
  });

  it("keeps to each method's mode", async () => {
    const { source, a, b, balances } = await bank();
    for (const call of [
      () => a.add(1),
      () => a.addMaybe(1),
      () => source.transaction(() => a.never()),
      () => source.transaction(() => a.addOutside(1)),
    ]) {
      expect(await failure(call())).toBeInstanceOf(TransactionModeError);
    }
    await failure(
      source.transaction(async () => (await a.addAlone(1), await b.addMaybe(1), Promise.reject(new Error("no")))),
    );
    expect([await a.never(), await balances()]).toEqual(["fine", [101, 100]]);
  });

  it("leaves records that do not grow with the transactions that have finished", async () => {
    const { test, a, b } = await bank();
    const storage = RunningSilo.featuresOf(test.silos[0]!).runtime.storageFor("Account");
    async function sizesAfter(rounds: number) {
      for (let round = 0; round < rounds; round++) await a.send("b", 1).then(() => b.send("a", 1));
      await test.advanceTime(2_000);
      return test.until(
        Promise.all(
          ["a", "b"].map(async (key) => (await storage.read(storage.address("Account", key, "balance")))?.data?.length),
        ),
      );
    }
    expect(await sizesAfter(100)).toEqual(await sizesAfter(1));
  });
});

it("lets a reminder run a transaction over its own state and another grain's", async () => {
  const Payer = grain("Payer", { plan: {}, cents: modes.cents }, ({ context }) => {
    const balance = context.transactionalState(Balance);
    return {
      plan: (cents: number) => context.reminders.set("pay", { dueMs: 1_000, payload: cents }),
      cents: () => balance.read(({ cents }) => cents),
      onReminder: ({ payload }: any) =>
        context
          .transaction(async () => {
            await balance.update((value) => (value.cents -= payload));
            await context.getGrain(Account.contract, "a").add(payload);
          })
          .catch(() => {}),
    };
  });
  const test = await cluster({ silos: 3, configure: hosting(Account, Payer) });
  const [payer, account] = [test.client.getGrain(Payer.contract, "p"), test.client.getGrain(Account.contract, "a")];
  // The second would overdraw the account, and so changes neither.
  for (const cents of [30, -500]) {
    await payer.plan(cents);
    await test.advanceTime(10_000);
    expect([await payer.cents(), await account.cents()]).toEqual([70, 130]);
  }
});
