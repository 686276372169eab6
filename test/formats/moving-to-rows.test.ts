import { type BackEnd, IdempotencyKeyError, withOptions } from "quern";
import { sqlite } from "quern/providers/sqlite";
import { describe, expect, it } from "vitest";
import { until } from "../hosts/until.ts";
import { Account, Branch, openBank } from "./bank.ts";
import { Exhibit, openMuseum } from "./museum.ts";
import { copyOf, inspectorOf } from "./sqlite-copy.ts";
import { Desk, openOffice } from "./unfinished.ts";

const upTo = (count: number) => Array.from({ length: count }, (_, index) => index + 1);

/** The records of these grains cannot be read, so what is meant for them has to wait. */
function withholding(keys: readonly string[], backEnd: BackEnd): BackEnd {
  return {
    ...backEnd,
    async open(options) {
      const opened = await backEnd.open(options);
      const state = opened.state!;
      const read = state.read.bind(state);
      state.read = (address) => (keys.includes(address.key) ? Promise.reject(new Error("Not now.")) : read(address));
      return opened;
    },
  };
}

it("honours a released key after it has moved to a row", async () => {
  const path = copyOf("sqlite-1.db");
  {
    await using silo = await openMuseum(path, () => {});
    for (const key of upTo(50)) await withOptions(silo.getGrain(Exhibit, "a"), { idempotencyKey: `${key}` }).add(1);
  }
  expect(await (await inspectorOf(path))("Exhibit", "a", "count")).toMatchObject({ format: 2, keys: 50 });

  await using silo = await openMuseum(path, () => {});
  const first = withOptions(silo.getGrain(Exhibit, "a"), { idempotencyKey: "first" });
  expect(await first.add(5)).toBe(5);
  await expect(first.add(6)).rejects.toThrow(IdempotencyKeyError);
  expect(await first.view()).toMatchObject({ count: 57 });
});

it("sends released messages after they have moved to rows, and settles transactions after many others", async () => {
  const path = copyOf("sqlite-1-unfinished.db");
  {
    await using silo = await openOffice(withholding(["receiver", "reader", "payee", "hopeful"], sqlite({ path })));
    for (const _ of upTo(30)) await silo.getGrain(Desk, "sender").send();
    for (const _ of upTo(30)) for (const key of ["payer", "doubter"]) await silo.getGrain(Desk, key).pay(1);
  }
  expect(await (await inspectorOf(path))("Desk", "sender", "tray")).toMatchObject({ format: 2, messages: 31 });

  await using silo = await openOffice(sqlite({ path }));
  const desk = (key: string) => silo.getGrain(Desk, key);
  const funds = [];
  for (const key of ["payee", "hopeful", "payer", "doubter"]) funds.push(await desk(key).pay(0));
  expect(funds).toEqual([7, 0, 23, 30]);

  await desk("sender").taken();
  const letters = async () => [...(await desk("receiver").taken()), ...(await desk("reader").taken())];
  await until("every message has arrived", async () => (await letters()).length >= 62);
  expect(await letters()).toEqual([...upTo(31).map(() => new Set(["by call"])), ...upTo(31).map(() => "by stream")]);
});

describe("released records with 1,000 keys and marks, and 3,000 unsent messages", () => {
  async function expectHonoured(path: string, added: { cents: number; entries: number }) {
    await using silo = await openBank(sqlite({ path }));
    const account = (key: string) => silo.getGrain(Account, key);
    const deposit = (key: number) => withOptions(account("busy"), { idempotencyKey: `key-${key}` }).deposit(1);
    expect(await Promise.all(upTo(700).map(deposit))).toEqual(upTo(700));

    await Promise.all([...upTo(300), "backlog"].map((key) => silo.getGrain(Branch, `${key}`).wake()));
    const cents = 700 + 300 * 1001 + added.cents;
    // A branch's second credit comes only after its first has been repeated.
    await until("every credit has arrived", async () => (await account("busy").view()).cents >= cents);
    const lastEntry = 1000 + added.entries;
    for (const key of ["a", "b", "c"]) {
      await until("every entry has arrived", async () => (await account(key).view()).lastEntry === lastEntry);
      expect(await account(key).view()).toMatchObject({ outOfOrder: 0 });
    }
    expect(await account("busy").view()).toMatchObject({ cents });
    expect(await silo.management.deadLetters()).toEqual([]);
  }

  it("are honoured as they are", () => expectHonoured(copyOf("sqlite-1-crowded.db.gz"), { cents: 0, entries: 0 }));

  it("are honoured after further commits have moved them to rows", async () => {
    const path = copyOf("sqlite-1-crowded.db.gz");
    {
      await using silo = await openBank(sqlite({ path }), 0);
      for (const count of upTo(50)) {
        await withOptions(silo.getGrain(Account, "busy"), { idempotencyKey: `later-${count}` }).deposit(2);
        await silo.getGrain(Branch, "backlog").enter(1000 + count, 1000 + count);
      }
    }
    const inspect = await inspectorOf(path);
    const [busy, backlog] = [await inspect("Account", "busy", "book"), await inspect("Branch", "backlog", "post")];
    expect(busy).toMatchObject({ format: 2, keys: 749, marks: 300 });
    expect(backlog).toMatchObject({ format: 2, messages: 1000 });
    expect(Math.max(busy.bytes!, backlog.bytes!)).toBeLessThan(300);

    await expectHonoured(path, { cents: 100, entries: 50 });
  });
});
