import { OverloadedError, TransactionAbortedError, TransactionModeError, withOptions } from "quern";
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

  describe.each(["join", "plain", "join join", "join plain", "plain plain"])(
    "when a reply is lost behind: %s",
    (path) => {
      const modes = path.split(" ");
      /** The first attempt's innermost call does `before`, and times out. */
      async function loseReply(before: (bank: Bank) => Work, after: (bank: Bank) => Work = () => async () => {}) {
        const bank = await openBank(from);
        let runs = 0;
        const innermost: Work = (grains) => before(bank)(grains).then(() => runs === 1 && bank.wait(3_000));
        const hasty = (grains: any) => ({
          getGrain: (contract: any, key: string) => withOptions(grains.getGrain(contract, key), { timeoutMs: 1_000 }),
        });
        const last: Work = (grains) =>
          bank.clerk(modes.at(-1)!, innermost, hasty(grains), `run ${runs}`).then(() => after(bank)(grains));
        const outer = bank.source.transaction(() => {
          runs++;
          return modes.length === 1 ? last(bank.source) : bank.clerk(modes[0]!, last);
        });
        return {
          error: await outer.then(
            () => undefined,
            (error: Error) => error,
          ),
          runs,
          ...bank,
        };
      }
      const pay = ({ account }: Bank) => own((grains) => account("b", grains).add(5));
      const look = ({ account }: Bank) => own((grains) => account("b", grains).cents());

      it("an inner one in that call does not commit twice", async () => {
        const { error, balances } = await loseReply(pay);
        expect([error, await balances("b")]).toEqual([expect.any(TransactionAbortedError), [105]]);
        expect(error?.message).toMatch(/may have committed in an earlier attempt/);
      });

      it("the outer one runs again, and an inner one commits unless it is under that method", async () => {
        const { error, runs, balances } = await loseReply(look, pay);
        const isUnder = modes[0] === modes[1];
        expect([error !== undefined, runs, await balances("b")]).toEqual([isUnder, 2, [isUnder ? 100 : 105]]);
      });
    },
  );

  it("an inner one is not repeated in a call that a joined method has left running", async () => {
    const { test, source, account, clerk, balances, wait } = await openBank(from);
    test.failStore({ operation: "write", times: 1 });
    const slow: Work = (grains) => wait(300).then(() => account("b", grains).add(5));
    const both: Work = (grains) => Promise.all([account("a", grains).add(1), clerk("plain", slow, grains, "second")]);
    expect(await failure(source.transaction(() => clerk("join", both)))).toBeInstanceOf(TransactionAbortedError);
    expect(await balances("a", "b")).toEqual([100, 105]);
  });

  it("a call that has committed an inner one does not fail as not executed", async () => {
    const { source, account, clerk } = await openBank(from);
    const refusal = new OverloadedError("Full.", { outcome: "not-executed" });
    const work: Work = (grains) =>
      account("b", grains)
        .add(5)
        .then(() => Promise.reject(refusal));
    expect((await source.transaction(() => failure(clerk("plain", work)))).outcome).toBe("unknown");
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
