import { TransactionAbortedError, TransactionModeError } from "quern";
import { describe, expect, it } from "vitest";
import { failure } from "./rig.ts";
import { ONCE, openBank } from "./transaction-rig.ts";

type Bank = Awaited<ReturnType<typeof openBank>>;
type Work = (grains: any) => Promise<unknown>;

const own = (work: Work) => (grains: any) => grains.transaction(() => work(grains));
const WAYS: Record<string, (bank: Bank, work: Work) => Promise<unknown>> = {
  "in the same function": ({ source }, work) => own(work)(source),
  "two deep": ({ source }, work) => own(own(work))(source),
  "in a joined method": ({ clerk }, work) => clerk("join", own(work)),
  "as a create method": ({ clerk }, work) => clerk("create", work),
  "in a plain method": ({ clerk }, work) => clerk("plain", own(work)),
  "behind two plain methods": ({ clerk }, work) => clerk("plain", (grains) => clerk("plain", work, grains, "second")),
};

describe.each(["client", "silo"])("within a transaction of a %s", (from) => {
  describe.each(Object.entries(WAYS))("one that starts %s", (_, nest) => {
    it("is refused the outer one's lock at once", async () => {
      const bank = await openBank(from);
      const { test, source, account, balances } = bank;
      const start = test.now;
      const work = () =>
        account("a")
          .add(1)
          .then(() => nest(bank, (grains) => account("a", grains).add(5)));
      const error = await failure(source.transaction(work));
      expect(error).toBeInstanceOf(TransactionModeError);
      expect(error.message).toMatch(/"balance" of Account\/a.*outer transaction/);
      expect(await balances("a")).toEqual([100]);
      expect(test.now - start).toBeLessThan(100);
    });

    it.each([
      ["write", 1, [100, 105]],
      ["read", 2, [101, 100]],
    ])("is independent, and after a %s the outer one runs %i time(s)", async (kind, expectedRuns, expected) => {
      const bank = await openBank(from);
      const { test, source, account, balances } = bank;
      const inner: Work = (grains) => (kind === "write" ? account("b", grains).add(5) : account("b", grains).cents());
      let runs = 0;
      const outer = source.transaction(async () => {
        await account("a").add(1);
        expect(await nest(bank, (grains) => inner(grains).then(() => [true, "result", {}]))).toEqual([
          true,
          "result",
          {},
        ]);
        if (++runs === 1) await test.deactivate(account("a"));
      });
      if (kind === "write") await expect(outer).rejects.toThrow(/not run again, because a transaction inside it/);
      else await outer;
      expect([runs, await balances("a", "b")]).toEqual([expectedRuns, expected]);
    });

    it("is not repeated if it is still running when the outer one meets a conflict", async () => {
      const bank = await openBank(from);
      const { test, source, account, balances, wait } = bank;
      test.failStore({ operation: "write", times: 1 });
      const slow: Work = (grains) => wait(300).then(() => account("b", grains).add(5));
      const outer = source.transaction(() => Promise.all([account("a").add(1), nest(bank, slow)]));
      expect(await failure(outer)).toBeInstanceOf(TransactionAbortedError);
      await test.advanceTime(2_000);
      expect(await balances("a", "b")).toEqual([100, 105]);
    });
  });

  it("an inner one may share a read lock", async () => {
    const { source, account, balances } = await openBank(from);
    expect(
      await source.transaction(
        () =>
          account("a")
            .cents()
            .then(() => balances("a")),
        ONCE,
      ),
    ).toEqual([100]);
  });

  it("one that a plain method leaves running waits for the lock", async () => {
    const { source, account, clerk, balances, wait } = await openBank(from);
    let left: Promise<unknown> | undefined;
    await source.transaction(async () => {
      await account("a").add(1);
      await clerk("plain", (grains) => void (left = own((inner) => account("a", inner).add(5))(grains)));
      await wait(500);
    });
    await left;
    expect(await balances("a")).toEqual([106]);
  });
});
