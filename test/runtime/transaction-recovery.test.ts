import { expect, it } from "vitest";
import { failure, never } from "./rig.ts";
import { ONCE, openBank } from "./transaction-rig.ts";

const HOOKS = ["throws", "hangs", "reads the other"] as const;

it.each(
  HOOKS.flatMap((hook) =>
    ["manager", "writer"].flatMap((whose) => [true, false].map((lands) => ({ hook, whose, lands }))),
  ),
)(
  "resolves a prepared state though the $whose's onActivate $hook (decision stored: $lands)",
  async ({ hook, whose, lands }) => {
    const { test, source, account, balances, onActivate, isPrepared } = await openBank("client", { silos: 1 });
    await balances("manager", "writer");
    test.failStore({ operation: "write", effect: lands ? "slow" : "slow-reply", delayMs: lands ? 1 : 500, times: 1 });
    if (lands) test.failStore({ operation: "write", effect: "slow-reply", delayMs: 500, times: 1 });
    const moving = failure(
      source.transaction(
        () =>
          account("manager")
            .add(-5)
            .then(() => account("writer").add(5)),
        ONCE,
      ),
    );
    await test.advanceTime(100);
    const other = whose === "manager" ? "writer" : "manager";
    onActivate[whose] = (grains) =>
      hook === "throws"
        ? Promise.reject(new Error("Broken."))
        : hook === "hangs"
          ? never()
          : account(other, grains).cents();
    await test.restart(0);
    await moving;
    expect(await isPrepared("writer")).toBe(true);

    const asking = account("writer")
      .cents()
      .catch(() => {});
    await test.advanceTime(1_000);
    expect(await isPrepared("writer")).toBe(false);
    delete onActivate[whose];
    await asking;
    await test.advanceTime(120_000);
    expect(await balances("manager", "writer")).toEqual(lands ? [95, 105] : [100, 100]);
  },
);

it("gets out of a cycle through an onActivate that needs the transaction's lock", async () => {
  const { test, source, account, balances, onActivate } = await openBank("client");
  onActivate.b = (grains) => account("a", grains).cents();
  const start = test.now;
  await source.transaction(() =>
    account("a")
      .add(-5)
      .then(() => account("b").add(5)),
  );
  expect(test.now - start).toBeLessThan(1_000);
  expect(await balances("a", "b")).toEqual([95, 105]);
});
