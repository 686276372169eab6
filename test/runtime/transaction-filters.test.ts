import { sleep } from "@quern/core/environment";
import { TransactionAbortedError } from "quern";
import { describe, expect, it } from "vitest";
import { failure } from "./rig.ts";
import { ONCE, openBank } from "./transaction-rig.ts";

describe.each(["client", "silo"])("in a transaction of a %s, an incoming filter", (from) => {
  it("that answers before the method has ended aborts it, and no lock stays", async () => {
    const { test, source, account, clerk, balances, wait } = await openBank(from, {
      configure: (builder, host) =>
        builder.addIncomingFilter((call, next) =>
          call.method === "join" ? Promise.race([next(), sleep(host.environment.clock, 100)]) : next(),
        ),
    });
    const start = test.now;
    const credit = (grains: any) =>
      account("b", grains)
        .add(5)
        .then(() => wait(200));
    const error = await failure(
      source.transaction(() =>
        account("a")
          .add(-5)
          .then(() => clerk("join", credit)),
      ),
    );
    expect([error, await balances("a", "b")]).toEqual([expect.any(TransactionAbortedError), [100, 100]]);
    expect(error.message).toMatch(/a filter answered for Clerk\/clerk.join/);
    expect(test.now - start).toBeLessThan(1_000);
  });

  it.each([
    ["after", "Flaky.", [100, 100]],
    ["before", "committed", [95, 105]],
  ])("that repeats a method which failed %s its first step never commits a part", async (when, outcome, expected) => {
    const { source, account, clerk, balances } = await openBank(from, {
      configure: (builder) => builder.addIncomingFilter((_, next) => next().catch(next)),
    });
    let runs = 0;
    const credit = async (grains: any) => {
      if (++runs === 1 && when === "before") throw new Error("Flaky.");
      if (runs === 1 || when === "before") await account("b", grains).add(5);
      if (runs === 1) throw new Error("Flaky.");
    };
    const moving = source.transaction(
      () =>
        account("a")
          .add(-5)
          .then(() => clerk("join", credit)),
      ONCE,
    );
    expect(
      await moving.then(
        () => "committed",
        ({ message }: Error) => message,
      ),
    ).toBe(outcome);
    expect(await balances("a", "b")).toEqual(expected);
  });
});
