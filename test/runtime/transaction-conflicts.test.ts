import { Endpoints } from "@quern/client/transport/links";
import { defineState, InvalidArgumentError, TransactionAbortedError } from "quern";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { cluster, failure, grain, hosting } from "./rig.ts";
import { ONCE, openBank } from "./transaction-rig.ts";

describe.each(["client", "silo"])("a transaction of a %s", (from) => {
  it.each(["deactivation", "timeout"])("does not go on after it has lost a lock by %s", async (loss) => {
    const { test, source, account, wait } = await openBank(from);
    const seen: number[] = [];
    let runs = 0;
    await source.transaction(async () => {
      await account("a").add(50);
      if (++runs === 1) await (loss === "timeout" ? wait(11_000) : test.deactivate(account("a")));
      seen.push(await account("a").cents());
    });
    expect([runs, seen]).toEqual([2, [150]]);
  });

  it.each(["thrown", "caught"])("runs again when an error that is %s rests on an old read", async (how) => {
    const { test, source, account, clerk, wait } = await openBank(from);
    const move = wait(500).then(async () => {
      await test.deactivate(account("a"));
      await source.transaction(() =>
        account("a")
          .add(-40)
          .then(() => account("b").add(40)),
      );
    });
    const total = await source.transaction(async () => {
      const first = await account("a").cents();
      await move;
      const sum = first + (await account("b").cents());
      const audit = clerk("join", () => sum === 200 || Promise.reject(new Error("The books are off.")));
      await (how === "caught" ? audit.catch(() => {}) : audit);
      return sum;
    });
    expect(total).toBe(200);
  });

  it("gives its own error at once, though other calls of it are under way", async () => {
    const { source, account, clerk, balances } = await openBank(from);
    await balances("a", "b");
    const both = (grains: any) => Promise.all(["a", "a", "b", "b"].map((key) => account(key, grains).add(-60)));
    for (const work of [() => both(source), () => clerk("join", both)]) {
      const error = await failure(source.transaction(() => account("b").cents().then(work), ONCE));
      expect(error).toBeInstanceOf(RangeError);
    }
    expect(await balances("a", "b")).toEqual([100, 100]);
  });

  it.each([
    ["swallows", false],
    ["replaces", false],
    ["replaces", true],
  ])("runs again after a fault that a grain %s (hidden details: %s)", async (how, hideErrorDetails) => {
    const { test, source, account, clerk, balances } = await openBank(from, { siloOptions: { hideErrorDetails } });
    test.failStore({ operation: "write", times: 1 });
    const pay = (grains: any) =>
      account("a", grains)
        .add(1)
        .catch(() => how === "replaces" && Promise.reject(new Error("Declined.")));
    await source.transaction(() => clerk("join", (grains) => clerk("join", pay, grains, "second")));
    expect(await balances("a")).toEqual([101]);
  });

  it.each([
    ["join", "aborts", 100],
    ["plain", "commits", 101],
    ["create", "commits", 101],
  ])("that catches the error of a %s method %s", async (mode, ending, cents) => {
    const { source, account, clerk, balances } = await openBank(from);
    const ended = source.transaction(async () => {
      await account("a").add(1);
      await clerk(mode, () => Promise.reject(new Error("Declined."))).catch(() => {});
      return "commits";
    });
    const result = await ended.catch((error) => (error instanceof TransactionAbortedError ? "aborts" : error));
    expect([result, await balances("a")]).toEqual([ending, [cents]]);
  });

  it("keeps a lock for seconds while older ones wait, and waits itself meanwhile", async () => {
    const { test, source, account, balances, wait } = await openBank(from);
    const step = (before: number, keys: string[], after: number) =>
      source.transaction(async () => {
        await wait(before);
        for (const key of keys) await account(key).add(1);
        await wait(after);
      }, ONCE);
    const oldest = step(400, ["a"], 0);
    await test.advanceTime(5);
    const middle = step(200, ["a", "b"], 2_000);
    await test.advanceTime(5);
    await Promise.all([oldest, middle, step(0, ["b"], 5_000)]);
    expect(await balances("a", "b")).toEqual([102, 102]);
  });

  it.each([2, 12])(
    "gets out of a cycle of %i across silos soon, and the oldest is not the one to yield",
    async (size) => {
      const { test, source, account, balances, wait } = await openBank(from);
      const keys = Array.from({ length: size }, (_, at) => `k${at}`);
      await balances(...keys);
      const start = test.now;
      const all = [];
      for (const [at, key] of keys.entries()) {
        const work = () =>
          account(key)
            .add(1)
            .then(() => wait(100))
            .then(() => account(keys[(at + 1) % size]!).add(-1));
        all.push(source.transaction(work, at === 0 ? ONCE : {}));
        await test.advanceTime(2);
      }
      await Promise.all(all);
      expect(test.now - start).toBeLessThan(500 * size);
      expect(await balances(...keys)).toEqual(keys.map(() => 100));
    },
  );

  it("gets out of a cycle through a grain's mailbox", async () => {
    const { test, source, account, clerk, balances, wait } = await openBank(from);
    const start = test.now;
    const holder = source.transaction(() =>
      account("a")
        .add(1)
        .then(() => wait(200))
        .then(() => clerk("plain", () => {})),
    );
    await test.advanceTime(100);
    await Promise.all([holder, clerk("plain", (grains) => account("a", grains).add(1))]);
    expect(test.now - start).toBeLessThan(1_500);
    expect(await balances("a")).toEqual([102]);
  });
});

it("takes a long wait for a deadlock while a silo cannot tell its waits", async () => {
  const handle = Reflect.get(Endpoints.prototype, "handle");
  const spy = vi.spyOn(Endpoints.prototype, "handle").mockImplementation(function (this: Endpoints, name, handler) {
    if (name !== "transactions.waits") handle.call(this, name, handler);
  });
  onTestFinished(() => spy.mockRestore());
  const { test, source, account, wait } = await openBank("client");
  const older = source.transaction(() => wait(100).then(() => account("a").add(1)), ONCE);
  await test.advanceTime(5);
  const younger = source.transaction(
    () =>
      account("a")
        .add(1)
        .then(() => wait(1_000)),
    ONCE,
  );
  expect(await Promise.all([older, failure(younger)])).toEqual([undefined, expect.any(TransactionAbortedError)]);
});

it.each([0, "text", null, 1n])("refuses to update the primitive value %s, and still reads it", async (initial) => {
  const Bare = grain("Bare", { bump: { transaction: "create" }, read: { transaction: "create" } }, ({ context }) => {
    const state = context.transactionalState(defineState("bare", () => initial));
    return { bump: () => state.update(() => 1), read: () => state.read((value) => value) };
  });
  const bare = (await cluster({ configure: hosting(Bare) })).client.getGrain(Bare.contract, "b");
  const error = await failure(bare.bump());
  expect([error, await bare.read()]).toEqual([expect.any(InvalidArgumentError), initial]);
  expect(error.message).toMatch(/"bare".*Wrap it/);
});

it("aborts a client's transaction of too many calls for good, and frees its locks", async () => {
  const { test, source, account, balances } = await openBank("client");
  let runs = 0;
  const work = async () => {
    runs++;
    for (let round = 0; round < 21; round++) await Promise.all(Array.from({ length: 500 }, () => account("a").add(1)));
  };
  const error = await failure(source.transaction(work));
  expect([error, runs]).toEqual([expect.any(TransactionAbortedError), 1]);
  expect(error.message).toMatch(/10500 calls.*Split it/);
  const start = test.now;
  expect(await balances("a")).toEqual([100]);
  expect(test.now - start).toBeLessThan(100);
});
