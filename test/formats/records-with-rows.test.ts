import { withOptions } from "quern";
import { sqlite } from "quern/providers/sqlite";
import { expect, it, onTestFinished } from "vitest";
import { until } from "../hosts/until.ts";
import { copyOf, inspectorOf } from "./sqlite-copy.ts";
import { Depot, openWarehouse, ROWS } from "./warehouse.ts";

const numbers = (from: number, count: number) => Array.from({ length: count }, (_, index) => from + index);

async function open(path = copyOf("sqlite-2.db.gz")) {
  const silo = await openWarehouse(sqlite({ path }));
  onTestFinished(() => silo.stop());
  return { silo, depot: (key: string) => silo.getGrain(Depot, key) };
}

it("reads tables with each kind of key, in order", async () => {
  const { depot } = await open();
  expect(await depot("tables").rows()).toEqual({
    names: ROWS.names.map((key) => ({ key, value: new Set([key]) })),
    bins: ROWS.bins.map((key) => ({ key, value: key })),
    slots: ROWS.slots.map((key) => ({ key, value: BigInt(key[1]) })),
  });
});

it("honours the keys and marks in rows", async () => {
  const { depot } = await open();
  const add = (key: number) => withOptions(depot("counted"), { idempotencyKey: `key-${key}` }).add(1);
  expect(await Promise.all(numbers(1, 20).map(add))).toEqual(numbers(1, 20));

  const seconds = async () => (await depot("counted").view()).deliveries.filter((count) => count === 100);
  await until("each sender has gone on to its second delivery", async () => (await seconds()).length >= 12);
  expect(await depot("counted").view()).toMatchObject({
    count: 20,
    deliveries: [...Array(12).fill(1), ...Array(12).fill(100)],
  });
});

it("sends an outbox in rows, whose state only its wake-up opens", async () => {
  const { depot } = await open();
  await until("every delivery has arrived", async () => (await depot("shop").view()).deliveries.length >= 40);
  expect((await depot("shop").view()).deliveries).toEqual(numbers(101, 40));
});

it("sets a reminder that was only committed", async () => {
  const { depot } = await open();
  expect(await depot("planner").reminders()).toEqual([
    { name: "restock", dueAt: new Date("2200-01-01T00:00:00Z"), periodMs: 1000, payload: [1n] },
  ]);
});

it("finishes a clear, and keeps the row that was put after it", async () => {
  const path = copyOf("sqlite-2.db.gz");
  const inspect = await inspectorOf(path);
  const stored = async () => (await inspect("Depot", "cleared", "stock")).tableRows;
  expect(await stored()).toBe(501);

  const { depot } = await open(path);
  await until("the cleared rows are gone", async () => (await stored()) === 1);
  expect(await depot("cleared").rows()).toEqual({ names: [], bins: [{ key: 7, value: 7 }], slots: [] });
});

it("lists an outbox's dead letter, and replays it without applying its commit again", async () => {
  const { silo, depot } = await open();
  const letters = await silo.management.deadLetters();
  expect(letters).toMatchObject([
    {
      kind: "outbox",
      from: { type: "Depot", key: "unlucky" },
      to: { type: "Depot", key: "picky" },
      method: "deliver",
      args: [13],
      error: "Not 13.",
    },
  ]);
  await letters[0]?.replay();
  expect(await silo.management.deadLetters()).toEqual([]);
  expect(await depot("picky").view()).toMatchObject({ deliveries: [13] });
  expect(await depot("unlucky").view()).toMatchObject({ heard: ["Not 13."] });
});
