import { observerInterface } from "quern";
import type { SiloOptions } from "quern/silo";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { LeaseGate } from "../../packages/silo/src/grains/activations/lease-gate.ts";
import { Partition } from "../../packages/silo/src/cluster/directory/partition.ts";
import { jobs } from "./job.ts";
import { cluster, failure, grain, hosting, never } from "./rig.ts";

const KIB = 1024;
const text = "x".repeat(64 * KIB);
const times = <T>(count: number, make: (at: number) => T) => Array.from({ length: count }, (_, at) => make(at));
const limited = (limits: NonNullable<SiloOptions["limits"]>, options = {}) =>
  jobs({ options, siloOptions: { limits } });

/** How many of the calls were served. The rest must have been refused by that limit. */
async function served(calls: Promise<unknown>[], limit: string): Promise<number> {
  const refusals = (await Promise.allSettled(calls)).flatMap((end) => (end.status === "rejected" ? [end.reason] : []));
  for (const error of refusals)
    expect(error).toMatchObject({
      code: "OVERLOADED",
      outcome: "not-executed",
      message: expect.stringContaining(limit),
    });
  return calls.length - refusals.length;
}

function lapseLease() {
  const lapse = vi.spyOn(LeaseGate.prototype, "isHeld").mockReturnValue(false);
  onTestFinished(() => lapse.mockRestore());
  return () => lapse.mockRestore();
}

describe("the limits in bytes", () => {
  it.each([
    ["a mailbox", {}, "work"],
    ["re-entrant turns", { reentrant: true }, "work"],
    ["readers", {}, "read"],
    ["a pool", { statelessWorker: { maxWorkers: 1 } }, "work"],
  ])("bound %s, and count nothing afterwards", async (_, options, method) => {
    const { job, runtime } = await limited({ maxMailboxBytes: 640 * KIB }, options);
    await job().which();
    const count = await served(
      times(50, () => job()[method](1_000, text)),
      "maxMailboxBytes",
    );
    expect([10, 11]).toContain(count);
    expect(runtime().site.backlog).toMatchObject({ calls: 0, bytes: 0 });
  });

  it("bound the turns of many grains together, activate none for a refused call, and still take small calls", async () => {
    const { job, test, activations } = await limited({ maxQueuedBytes: 6_400 * KIB });
    const count = served(
      times(200, (at) => job(`k${at}`).work(5_000, text)),
      "maxQueuedBytes",
    );
    await test.advanceTime(1_000);
    await job("small").which();
    expect([await count, activations()]).toEqual([93, 94]);
  });

  it("bound open streaming calls", async () => {
    const { job } = await limited({ maxMailboxBytes: 640 * KIB });
    const calls = [];
    for (let at = 0; at < 20; at++) {
      calls.push(job().count(1_000, text).next());
      await Promise.allSettled(calls);
    }
    expect(await served(calls, "maxMailboxBytes")).toBe(10);
  });

  it("pass one huge message, and leave room for others beside it and beside hot grains", async () => {
    const { job, test } = await limited({ maxQueuedBytes: 2_000 * KIB });
    const huge = job("huge").work(5_000, "x".repeat(15_000 * KIB));
    const hot = served(
      times(200, (at) => job(`hot ${at % 4}`).work(5_000, text)),
      "Bytes",
    );
    await test.advanceTime(1_000);
    await job("quiet").work(0, text);
    expect([await huge, (await hot) < 30]).toEqual([1, true]);
  });

  it("bound a caller's pending calls", async () => {
    const { job, test } = await jobs();
    const client = await test.addClient({ limits: { maxPendingBytes: 1_000 * KIB } });
    const flood = () =>
      served(
        times(50, () => job("a", 30_000, client).work(0, text)),
        "maxPendingBytes",
      );
    expect([await flood(), await flood()]).toEqual([6, 6]);
  });

  it("bound the calls that an observer has not answered", async () => {
    const Ear = observerInterface<{ hear(text: string): Promise<void> }>("Ear", { methods: { hear: {} } });
    const codes: string[] = [];
    const Crier = grain("Crier", { cry: {} }, () => ({
      cry: async (ear: any) => void times(30, () => ear.hear(text).catch(({ code }: any) => codes.push(code))),
    }));
    const test = await cluster({ configure: hosting(Crier), siloOptions: { limits: { maxMailboxBytes: 640 * KIB } } });
    await test.client.getGrain(Crier.contract, "a").cry(test.client.createObserver(Ear, { hear: never }));
    await test.advanceTime(100);
    expect(codes).toEqual(times(20, () => "OVERLOADED"));
  });
});

it("bounds running turns by maxMailboxLength, unless maxRunningTurns says otherwise", async () => {
  for (const [limits, most] of [
    [{ maxMailboxLength: 5 }, 5],
    [{ maxMailboxLength: 5, maxRunningTurns: 20 }, 20],
  ] as const) {
    const { job } = await limited(limits);
    await job().which();
    expect(
      await served(
        times(50, () => job().free(100)),
        "maxRunningTurns",
      ),
    ).toBe(most);
  }
});

it("does not lose a one-shot timer's tick to a full mailbox", async () => {
  let ticks = 0;
  const Alarm = grain("Alarm", { set: {}, work: {} }, ({ context, wait }) => ({
    set: async () => void context.setTimer(() => ticks++, { dueMs: 100 }),
    work: () => wait(200),
  }));
  const test = await cluster({ configure: hosting(Alarm), siloOptions: { limits: { maxMailboxLength: 5 } } });
  const alarm = test.client.getGrain(Alarm.contract, "a");
  await alarm.set();
  expect(
    await served(
      times(10, () => alarm.work()),
      "maxMailboxLength",
    ),
  ).toBe(6);
  await test.advanceTime(100);
  expect(ticks).toBe(1);
});

describe("a silo without its lease", () => {
  it("keeps no activation whose calls have gone, and starts those that are still wanted", async () => {
    const { job, test, runtime, activations } = await jobs();
    const restore = lapseLease();
    const wanted = job("wanted").which();
    await Promise.all(times(100, (at) => failure(job(`k${at}`, 50).which())));
    for (let at = 0; at < 100; at++) await job(`told ${at}`).tell();
    await test.advanceTime(31_000);
    expect(runtime().catalog.types.get("Job")!.count).toBe(1);
    restore();
    expect([await wanted, activations()]).toEqual([1, 1]);
  });

  it("refuses new grains far past maxActivations", async () => {
    const { job, test } = await jobs({ siloOptions: { maxActivations: 10 } });
    const restore = lapseLease();
    const count = served(
      times(50, (at) => job(`k${at}`).which()),
      "maxActivations",
    );
    await test.advanceTime(100);
    restore();
    expect(await count).toBe(20);
  });

  it("counts the replies that it holds, until their callers give up", async () => {
    const { job, test, runtime } = await jobs();
    const call = failure(job("a", 5_000).work(100, text));
    await test.advanceTime(10);
    lapseLease();
    await test.advanceTime(1_000);
    expect(runtime().site.backlog.bytes).toBeGreaterThan(64 * KIB);
    await call;
    await test.advanceTime(10);
    expect(runtime().site.backlog.bytes).toBe(0);
  });
});

describe("a closed slot", () => {
  function closeSlots() {
    let open!: () => void;
    const closed = vi.spyOn(Partition.prototype, "closedUntil").mockReturnValue(new Promise((done) => (open = done)));
    onTestFinished(() => closed.mockRestore());
    return () => (closed.mockRestore(), open());
  }

  it("holds only so many bytes", async () => {
    const { job, test } = await limited({ maxMailboxBytes: 640 * KIB });
    const open = closeSlots();
    const count = served(
      times(50, () => job().work(0, text)),
      "maxMailboxBytes",
    );
    await test.advanceTime(100);
    open();
    expect(await count).toBe(10);
  });

  it("forgets the searches whose calls have gone, and activates nothing for them", async () => {
    const { job, test, runtime, activations } = await limited({ maxQueuedCalls: 20 });
    const open = closeSlots();
    for (let at = 0; at < 100; at++) expect((await failure(job(`k${at}`, 20).which())).code).toBe("CALL_TIMEOUT");
    await job("told").tell();
    await test.advanceTime(31_000);
    expect(["k0", "k99", "told"].filter((key) => runtime().dispatcher.isBusyWith("Job", key))).toEqual([]);
    open();
    await test.advanceTime(100);
    expect([activations(), await job("k0").which()]).toEqual([0, 1]);
  });
});

it("does not count waiting ticks among the silo's calls", async () => {
  const Alarm = grain("Alarm", { work: {} }, ({ context, wait }) => ({
    work: () => (times(20, () => context.setTimer(() => {}, { dueMs: 1 }) as never), wait(200)),
  }));
  const test = await cluster({ configure: hosting(Alarm), siloOptions: { limits: { maxQueuedCalls: 5 } } });
  const alarm = test.client.getGrain(Alarm.contract, "a");
  const first = alarm.work();
  await test.advanceTime(50);
  expect(await test.client.management.statistics()).toMatchObject([{ queuedCalls: 0 }]);
  await Promise.all([first, alarm.work()]);
});
