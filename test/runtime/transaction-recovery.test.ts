import { TransactionAbortedError } from "quern";
import { memory } from "quern/providers/memory";
import { expect, it } from "vitest";
import { cluster, failure, grain, hosting, never } from "./rig.ts";
import { Balance, ONCE, openBank } from "./transaction-rig.ts";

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

it.each(["open", "prepared"])("frees the locks of a crashed silo's %s transaction at its eviction", async (stage) => {
  const { test, account, balances, wait } = await openBank("client", { silos: 2 });
  await balances("a", "b");
  const doomed = await test.addSilo();
  if (stage === "prepared") test.failStore({ operation: "write", effect: "slow-reply", delayMs: 500, times: 1 });
  const work = async () => {
    await account("a", doomed).add(-5);
    await account("b", doomed).add(5);
    if (stage === "open") await wait(5_000);
  };
  doomed.transaction(work).catch(() => {});
  await test.advanceTime(200);
  await test.kill(2);
  const start = test.now;
  expect(await balances("b")).toEqual([100]);
  expect(await balances("a")).toEqual([100]);
  expect(test.now - start).toBeLessThan(4_000);
});

const purse = (storage: string, options = {}) =>
  grain(
    "Purse",
    { add: { transaction: "createOrJoin" }, spoil: { transaction: "join" } },
    ({ context }) => {
      const balance = context.transactionalState(Balance, { storage });
      return {
        add: (cents: number) => balance.update((value) => (value.cents += cents)),
        spoil: () => balance.update((value) => void Object.assign(value, { cents: 1n })),
      };
    },
    options,
  );

it("aborts, and frees both states, when the store's format refuses the value that is to hold the decision", async () => {
  const format = {
    name: "plain",
    encode: (value: unknown) => Buffer.from(JSON.stringify(value)),
    decode: (bytes: Uint8Array) => JSON.parse(Buffer.from(bytes).toString()),
  };
  const Purse = purse("plain");
  const { client } = await cluster({
    silos: 1,
    configure: (builder) => Purse.add(builder.addStorage("plain", { ...memory(), storage: { format } })),
  });
  const [a, b] = ["a", "b"].map((key) => client.getGrain(Purse.contract, key)) as any[];
  const error = await failure(client.transaction(() => a.spoil().then(() => b.add(5))));
  expect([error, await a.add(0), await b.add(0)]).toEqual([expect.any(TransactionAbortedError), 100, 100]);
});

it("applies all of a transfer or none, though each silo has its own activation of both grains", async () => {
  const Purse = purse("default", { statelessWorker: true });
  for (let seed = 1; seed <= 6; seed++) {
    const test = await cluster({ silos: 2, seed, configure: hosting(Purse) });
    const at = (silo: number, key: string): any => test.silos[silo]!.getGrain(Purse.contract, key);
    const move = async (silo: number) => {
      const work = () =>
        at(silo, "a")
          .add(-1)
          .then(() => at(silo, "b").add(1));
      for (let count = 0; count < 30; count++) await test.silos[silo]!.transaction(work).catch(() => {});
    };
    await Promise.all([0, 1, 0, 1].map(move));
    await test.advanceTime(60_000);
    for (const key of ["a", "b"]) await test.deactivate(at(0, key));
    await test.advanceTime(20_000);
    expect((await at(0, "a").add(0)) + (await at(0, "b").add(0))).toBe(200);
  }
});
