import { sleep } from "@quern/core/environment";
import type { TestCluster } from "quern/testing";
import { describe, expect, it } from "vitest";
import { never } from "../runtime/rig.ts";
import { Alerts, type Released, releasedPartition, type Storage } from "./released-partition.ts";

const upTo = (count: number) => Array.from({ length: count }, (_, index) => index);
const streamOf = (test: TestCluster) => test.silos[0]!.getStream(Alerts, "all");

describe("a released partition whose subscribers all have an event waiting", () => {
  async function moveAndRestart(subscribers: number) {
    const partition = await releasedPartition({ events: ["fire"], subscribers, nextOf: () => 0 });
    let [begun, mostInATurn, isHanging] = [0, 0, true];
    partition.hooks.handle = ({ environment }) => {
      if (begun++ === 0) environment.clock.defer(() => (begun = 0));
      mostInATurn = Math.max(mostInATurn, begun);
      return isHanging ? never() : undefined;
    };
    const test = await partition.start();
    await test.advanceTime(3_000);
    expect((await partition.read("subscriptions"))?.data).toBeUndefined();
    await test.kill(0);
    isHanging = false;
    await test.addSilo();
    await test.advanceTime(30_000);
    expect(partition.heard).toEqual(upTo(subscribers).map(() => ["fire"]));
    return { ...partition.cost, mostInATurn };
  }

  it("moves and restarts with 10,000, in small steps and with work in proportion", async () => {
    const [few, many] = [await moveAndRestart(1_000), await moveAndRestart(10_000)];
    expect(many.mostInATurn).toBeLessThanOrEqual(512);
    expect(many.operations - few.operations).toBeLessThan(9_000 / 30);
    expect(many.bytes).toBeLessThan(12 * few.bytes);
    expect(many.bytes).toBeLessThan(10_000 * 500);
  });
});

const mixed: Released = {
  events: ["a", "b", "c"],
  subscribers: 12,
  nextOf: (subscriber) => [1, 2, undefined][subscriber % 3],
  letters: upTo(4).map((subscriber) => [subscriber, 0]),
};

describe.each<[string, Storage]>([
  ["rows, five in a write", { maxChanges: 5 }],
  ["no rows", { recordBytes: 64 * 1024 }],
])("a move on storage with %s", (_, storage) => {
  /** False if there are not that many writes. */
  async function survives(fatalWrite: number, fault: "crash" | "refusal" | "lost answer"): Promise<boolean> {
    const partition = await releasedPartition(mixed, storage);
    let writes = 0;
    partition.hooks.write = async (write) => {
      if (writes++ < fatalWrite) return write();
      if (fault === "crash") return never();
      if (writes > fatalWrite + 1) return write();
      if (fault === "lost answer") await write();
      throw new Error("The connection was lost.");
    };
    const test = await partition.start();
    await test.advanceTime(3_000);
    const wasHit = writes > fatalWrite;
    partition.hooks.write = (write) => write();
    if (fault === "crash") await test.restart(0);
    await test.advanceTime(20_000);

    const stream = streamOf(test);
    expect((await stream.subscriptions()).map(({ grainId }) => Number(grainId.key))).toEqual(upTo(12));
    await stream.publish("d");
    await test.advanceTime(3_000);
    const letters = await stream.deadLetters();
    expect(await test.silos[0]!.management.deadLetters()).toHaveLength(4);
    for (const letter of letters) await letter.replay();
    expect(await stream.deadLetters()).toEqual([]);
    const expected = upTo(12).map((at) => [...["b", "c", "d"].slice(at % 3), ...(at < 4 ? ["a"] : [])]);
    expect(partition.heard.map((events) => [...new Set(events)])).toEqual(expected);
    await test.stop();
    return wasHit;
  }

  it.each(["crash", "refusal", "lost answer"] as const)("loses nothing by a %s at any write", async (fault) => {
    let write = 0;
    while (await survives(write, fault)) write++;
    expect(write).toBeGreaterThan(storage.maxChanges === undefined ? 4 : 10);
  });
});

it("keeps an event that is past its retention for a subscriber that is behind, though the log is slow to read", async () => {
  const events = ["a", "b"];
  const partition = await releasedPartition({
    events,
    subscribers: 1,
    nextOf: () => 0,
    laterEntries: 200,
    isOld: true,
  });
  partition.hooks.read = ({ environment }) => sleep(environment.clock, 900);
  await (await partition.start()).advanceTime(30_000);
  expect(partition.heard).toEqual([events]);
});

describe.each(["binary", "json"] as const)("a released partition in %s records without rows", (format) => {
  const storage: Storage = { recordBytes: 64 * 1024, format };

  it("delivers again what there is no room to keep cursors for", async () => {
    const released = { events: ["a", "b"], subscribers: 300, nextOf: (subscriber: number) => subscriber % 2 };
    const partition = await releasedPartition(released, storage);
    const test = await partition.start();
    await test.advanceTime(10_000);
    await streamOf(test).publish("c");
    await test.advanceTime(10_000);
    for (const [at, events] of partition.heard.entries())
      expect(events.join("")).toMatch(at % 2 === 0 ? /^abc$/ : /^a?bc$/);
  });

  it("moves if it fits in one, and is otherwise left as it is, with an error that says what to do", async () => {
    const outcomes = new Set<string>();
    for (let subscribers = 300; subscribers < 900; subscribers += 40) {
      const partition = await releasedPartition({ events: [], subscribers, nextOf: () => undefined }, storage);
      const records = () => Promise.all(["checkpoint", "subscriptions", "letters", "partition"].map(partition.read));
      const before = await records();
      const test = await partition.start();
      const listed = await streamOf(test)
        .subscriptions()
        .catch((error: Error) => error);
      outcomes.add(listed instanceof Error ? "left" : "moved");
      if (listed instanceof Error) {
        expect(listed.message).toMatch(new RegExp(`${subscribers} subscriptions.*back end with rows`));
        expect(await records()).toEqual(before);
      } else expect(listed).toHaveLength(subscribers);
      await test.stop();
    }
    expect([...outcomes]).toEqual(["moved", "left"]);
  });
});
