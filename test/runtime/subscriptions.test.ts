import { defineState, defineStream, requestContext } from "quern";
import { memory } from "quern/providers/memory";
import { describe, expect, it } from "vitest";
import { meteredStore } from "./metered-store.ts";
import { cluster, failure, grain, never, recordingLogger } from "./rig.ts";

const News = defineStream<any>("news");
const Taken = defineState("taken", () => ({ events: [] as unknown[] }));
const HOUR = 3_600_000;
const upTo = (count: number) => Array.from({ length: count }, (_, at) => at);

interface Setup {
  /** By default the handler only notes what it hears. */
  handle?: (tools: any, event: any) => unknown;
  takes?: "one" | "batch" | "none";
  store?: Parameters<typeof meteredStore>[0];
  siloOptions?: object;
  options?: object;
}

/** The readers live on a silo of their own. */
async function newsroom({ handle, takes = "one", store: storeOptions, siloOptions = {}, options }: Setup = {}) {
  const store = meteredStore({ ...storeOptions, hasStreams: true });
  const heard: Record<string, unknown[]> = {};
  const log = recordingLogger();
  const methods = { follow: {}, leave: {}, listen: {}, taken: {}, hold: {}, tell: {} };
  const Reader = grain(
    "Reader",
    methods,
    ({ context, wait }) => {
      const state = context.state(Taken);
      const stream = (key = "k") => context.getStream(News, key);
      const hear = async (event: unknown) => {
        (heard[context.key as string] ??= []).push(event);
        await handle?.({ state, context, wait, stream }, event);
      };
      if (takes === "one") context.onStream(News, hear);
      if (takes === "batch") context.onStreamBatch(News, (batch) => hear(batch.map(({ event }) => event)));
      return {
        follow: async (from?: string, key?: string) => void (await stream(key).subscribe({ from })),
        listen: async () => void (await stream().subscribe(hear)),
        async leave(afterMs = 0) {
          await wait(afterMs);
          await stream().unsubscribe();
          context.deactivateOnIdle();
        },
        hold: (ms: number) => wait(ms),
        tell: (events: unknown[]) =>
          state.commit((_, outbox) => events.forEach((event) => outbox.publish(News, "k", event))),
        taken: async () => state.value.events,
      };
    },
    options,
  );
  const base = (silo: any, host: any) => silo.useLogger(log).use(host.connect(store.backEnd));
  const test = await cluster({ siloOptions, configure: base });
  const workers: unknown[] = [];
  async function addWorker() {
    const added = await test.addSilo((silo, host) => Reader.add(base(silo, host), host));
    workers.push(added);
    return added;
  }
  const worker = await addWorker();
  const reader = (key: unknown = "a") => test.client.getGrain(Reader.contract, String(key));
  const stream = (key = "k") => test.client.getStream(News, key);
  async function kept(key = "k") {
    await stream(key).publish("end");
    const events: unknown[] = [];
    const pull = async () => {
      for await (const { event } of stream(key).events({ from: "start" })) {
        if (event === "end") break;
        events.push(event);
      }
    };
    await test.until(pull());
    return events;
  }
  const replaceOthers = async () => {
    const old = test.silos.find((silo) => !workers.includes(silo))!;
    await test.addSilo();
    await test.until(old.stop());
  };
  return { test, store, heard, log, worker, addWorker, reader, stream, kept, replaceOthers };
}
const apply = ({ state }: any, event: unknown) =>
  state.commit((taken: any) => void taken.events.push(...[event].flat()));

describe("a subscription", () => {
  it("costs as much beside 3,000 others as beside 30", async () => {
    const costs = [];
    for (const count of [30, 3_000]) {
      const { store, reader } = await newsroom();
      await Promise.all(upTo(count).map((key) => reader(key).follow()));
      costs.push((await store.cost(() => reader("last").follow())).bytes);
    }
    expect(costs[1]).toBeLessThan(costs[0]! + 10);
  });

  it("is served beside 9,000 that are down, which then get their events in order", async () => {
    const { test, store, heard, log, worker, addWorker, reader, stream, replaceOthers } = await newsroom();
    await Promise.all(upTo(9_000).map((key) => reader(key).follow()));
    await test.until(worker.stop());
    await stream().publish(1);
    await test.advanceTime(3_000);
    log.lines.length = 0;
    await test.advanceTime(20_000);
    expect(log.lines.filter(({ message }) => message === "A delivery will be tried again").length).toBeLessThan(25);
    await replaceOthers();
    await stream().publish(2);
    await addWorker();
    await test.advanceTime(29_000);
    expect(upTo(9_000).filter((key) => heard[key]?.join() !== "1,2")).toEqual([]);
    expect([store.rowsUnder("$stream", "l"), (await stream().subscriptions()).length]).toEqual([0, 9_000]);
  });

  it("is not held up by 300 of its type that hang", async () => {
    const { test, heard, reader, stream } = await newsroom({ handle: ({ context }) => context.key !== "a" && never() });
    await Promise.all([...upTo(300), "a"].map((key) => reader(key).follow()));
    for (const event of upTo(3)) await stream().publish(event);
    await test.advanceTime(2_000);
    expect(heard.a).toEqual([0, 1, 2]);
    await test.kill(1);
  });

  it("outlives every silo that has known its implicit subscriber, even before the provider is used", async () => {
    const { test, heard, worker, addWorker, stream, replaceOthers } = await newsroom({
      options: { implicitStreams: [News] },
    });
    await test.until(worker.stop());
    for (const _ of upTo(18)) await replaceOthers();
    await stream().publish(1);
    await addWorker();
    await test.advanceTime(29_000);
    expect(heard).toEqual({ k: [1] });
  });

  it("gets nothing twice through orderly restarts", async () => {
    const { test, heard, reader, stream, replaceOthers } = await newsroom({ handle: ({ wait }) => wait(30) });
    await Promise.all(upTo(5).map((key) => reader(key).follow()));
    await stream().publishBatch(upTo(300));
    await replaceOthers();
    await test.advanceTime(1_000);
    await replaceOthers();
    await test.advanceTime(29_000);
    expect(Object.values(heard)).toEqual(upTo(5).map(() => upTo(300)));
  });

  it("serves all the streams of a grain that has more than may be open at once", async () => {
    const { test, heard, reader, stream } = await newsroom({ handle: ({ wait }) => wait(10) });
    for (const key of upTo(400)) await reader().follow("now", `${key}`);
    await Promise.all(upTo(400).map((key) => stream(`${key}`).publish(key)));
    await test.advanceTime(10_000);
    expect(new Set(heard.a).size).toBe(400);
  });

  it("waits for a handler, with a warning", async () => {
    const { test, heard, log, reader, stream } = await newsroom({ takes: "none" });
    await reader().follow();
    await stream().publish(1);
    await test.advanceTime(HOUR);
    await reader().listen();
    await test.advanceTime(100);
    expect([heard, await stream().deadLetters()]).toEqual([{ a: [1] }, []]);
    expect(log.lines.filter(({ level, message }) => level === "warn" && message.includes("onStream"))).toHaveLength(1);
  });

  it("is tried for retryForMs, across a restart", async () => {
    const siloOptions = { streams: { retryForMs: HOUR } };
    const { test, reader, stream, replaceOthers } = await newsroom({ siloOptions, handle: () => JSON.parse("{") });
    await reader().follow();
    await stream().publish(1);
    await test.advanceTime(0.9 * HOUR);
    await replaceOthers();
    expect(await stream().deadLetters()).toEqual([]);
    await test.advanceTime(0.2 * HOUR);
    expect(await stream().deadLetters()).toHaveLength(1);
  });

  it.each([{}, { rows: false }] as const)(
    "keeps a dead letter that is larger than a row's share (%o)",
    async (store) => {
      let fails = true;
      const { test, heard, reader, stream } = await newsroom({ store, handle: () => fails && JSON.parse("{") });
      await reader().follow();
      await stream().publish("x".repeat(100_000));
      await test.advanceTime(8 * 24 * HOUR);
      fails = false;
      await (await test.client.management.deadLetters())[0]!.replay();
      expect([heard.a!.length, heard.a![8], await stream().deadLetters()]).toEqual([9, "x".repeat(100_000), []]);
    },
  );

  it("is refused when a record without rows is full, and the others go on through an outage", async () => {
    const { test, heard, worker, addWorker, reader, stream, replaceOthers } = await newsroom({
      store: { rows: false, maxRecordBytes: 20_000 },
    });
    let count = 0;
    const refusal = await failure(
      (async () => {
        for (;;)
          await reader(count)
            .follow()
            .then(() => count++);
      })(),
    );
    expect([refusal.code, count > 100]).toEqual(["OVERLOADED", true]);
    await test.until(worker.stop());
    await stream().publish(1);
    await test.advanceTime(5_000);
    await replaceOthers();
    await addWorker();
    await test.advanceTime(29_000);
    expect(Object.keys(heard)).toHaveLength(count);
  });
});

describe("after unsubscribe", () => {
  it("no event of a batch that waited behind it arrives, even in the next activation", async () => {
    const { test, heard, reader, stream } = await newsroom();
    await reader().follow();
    const leaving = reader().leave(500);
    await stream().publish(1);
    await leaving;
    await test.advanceTime(5_000);
    expect(heard).toEqual({});
  });

  it.each([0, 500])("from outside, no handler begins, with the grain busy for %i ms", async (busyMs) => {
    const { test, heard, reader, stream } = await newsroom({ handle: ({ wait }) => wait(5) });
    await reader().follow();
    const [subscription] = await stream().subscriptions();
    void reader().hold(busyMs);
    await stream().publishBatch(upTo(100));
    await test.advanceTime(12);
    await subscription!.unsubscribe();
    const before = heard.a?.length;
    await test.advanceTime(5_000);
    expect([heard.a?.length, (before ?? 0) < 15]).toEqual([before, true]);
  });

  it.each(["one", "batch"] as const)("subscribing from the start applies what was missed (%s)", async (takes) => {
    const { test, reader, stream } = await newsroom({ takes, handle: apply });
    const publish = async (first: number) => {
      await stream().publishBatch([first, first + 1]);
      await reader("teller").tell([first + 2]);
      await test.advanceTime(2_000);
    };
    await publish(0);
    for (const first of [10, 30]) {
      await reader().follow();
      await publish(first);
      await reader().leave();
      await publish(first + 10);
    }
    for (const _ of upTo(2)) {
      await reader().follow("start");
      await test.advanceTime(2_000);
      await reader().leave();
    }
    expect(await reader().taken()).toEqual([10, 30, 0, 20, 40].flatMap((first) => [first, first + 1, first + 2]));
  });
});

describe("a batch handler", () => {
  it("takes what waits, split by request context", async () => {
    const { test, heard, reader, stream } = await newsroom({ takes: "batch" });
    await stream().publishBatch(upTo(300));
    await requestContext.run({ tenant: "b" }, () => stream().publish("other"));
    await reader().follow("start");
    await test.advanceTime(1_000);
    expect(heard.a).toEqual([upTo(256), upTo(300).slice(256), ["other"]]);
  });

  it("applies each event once, although the batches differ after a crash", async () => {
    const { test, addWorker, reader, stream } = await newsroom({ takes: "batch", handle: apply });
    await reader().follow();
    for (const first of [0, 3, 6]) await stream().publishBatch([first, first + 1, first + 2]);
    await test.advanceTime(50);
    await test.kill(1);
    await test.restart(0);
    await stream().publish(9);
    await addWorker();
    await test.advanceTime(29_000);
    expect(await reader().taken()).toEqual(upTo(10));
  });

  it("makes one dead letter of a batch that has committed, and finishes it in the replay", async () => {
    let fails = true;
    const handle = async (tools: any, batch: number[]) => {
      for (const event of batch) await (fails && event === 2 ? JSON.parse("{") : apply(tools, event));
    };
    const { test, reader, stream } = await newsroom({ takes: "batch", handle });
    await reader().follow();
    await stream().publishBatch([1, 2, 3, 4]);
    await test.advanceTime(29_000);
    await stream().publish(5);
    await test.advanceTime(1_000);
    const letters = await stream().deadLetters();
    expect(letters).toMatchObject([{ event: 1, error: expect.stringContaining("the 3 events after it") }]);
    fails = false;
    await letters[0]!.replay();
    expect(await reader().taken()).toEqual([1, 5, 2, 3, 4]);
  });

  it("gives up only on the bad event", async () => {
    const handle = (tools: any, batch: number[]) => (batch.includes(3) ? JSON.parse("{") : apply(tools, batch));
    const { test, reader, stream } = await newsroom({ takes: "batch", handle });
    await reader().follow();
    await stream().publishBatch(upTo(6));
    await test.advanceTime(60_000);
    expect([await reader().taken(), await stream().deadLetters()]).toMatchObject([[0, 1, 2, 4, 5], [{ event: 3 }]]);
  });
});

describe("a stream's events", () => {
  it.each([
    {},
    { format: "json" },
    { rows: { maxChanges: 49, maxRowBytes: 100_000, maxWriteBytes: 200_000 } },
    { rows: false },
  ] as const)("come back whole from where they are kept (%o)", async (store) => {
    const { test, stream, kept, replaceOthers } = await newsroom({ store });
    const events = upTo(700).map((at) => (at % 200 === 7 ? `${at}`.padEnd(800_000) : at));
    for (const start of [0, 350]) {
      await stream().publishBatch(events.slice(start, start + 350));
      await test.advanceTime(2_000);
    }
    await replaceOthers();
    expect((await kept()).map(Number)).toEqual(upTo(700));
  });

  it("are rewound with as many reads beside a hundred times the others", async () => {
    const reads = [];
    for (const others of [1, 100]) {
      const { test, store, stream, kept } = await newsroom();
      for (const round of upTo(10)) {
        await Promise.all([
          stream().publish(round),
          ...upTo(others * 2).map((key) => stream(`other ${key}`).publish(0)),
        ]);
        await test.advanceTime(1_100);
      }
      await test.kill(1);
      await test.restart(0);
      reads.push((await store.cost(async () => expect(await kept()).toEqual(upTo(10)))).rowReads);
    }
    expect([reads[0]! > 0, reads[1]]).toEqual([true, reads[0]]);
  });

  it("go after their retention, but for those that a grain has yet to get", async () => {
    const siloOptions = { streams: { retentionMs: 600_000 } };
    const { test, store, heard, worker, addWorker, reader, stream } = await newsroom({ siloOptions });
    await reader().follow();
    await test.until(worker.stop());
    await Promise.all(["k", ...upTo(100).map(String)].map((key) => stream(key).publish(key)));
    await test.advanceTime(HOUR);
    expect(store.rowsUnder("$stream", "c")).toBe(1);
    await addWorker();
    await test.advanceTime(HOUR);
    expect([heard, store.rowsUnder("$stream", "c"), store.rowsUnder("$stream", "e")]).toEqual([{ a: ["k"] }, 0, 0]);
  });

  it.each([{}, { rows: false }] as const)(
    "are deleted with the stream's subscriptions and letters (%o)",
    async (options) => {
      const { test, store, log, reader, stream, kept } = await newsroom({
        store: options,
        handle: (_, event) => event === "bad" && JSON.parse("{"),
      });
      await reader().follow();
      await stream("other").publish("stays");
      await stream().publish("bad");
      await test.advanceTime(60_000);
      await stream().publishBatch(["bad", "late"]);
      expect(await stream().delete()).toEqual({ undelivered: 1 });
      expect(store.rowsUnder("$stream")).toBe("rows" in options ? 0 : store.rowsUnder("$stream", "e") + 1);
      expect(log.lines.map(({ message }) => message)).toContain("A stream was deleted with undelivered events");
      await test.restart(0);
      await stream().publish("new");
      expect([await stream().subscriptions(), await stream().deadLetters()]).toEqual([[], []]);
      expect([await kept(), await kept("other")]).toEqual([["new"], ["stays"]]);
    },
  );
});

describe("a deletion", () => {
  it("leaves an implicit subscriber none of its failures", async () => {
    const { test, heard, stream } = await newsroom({
      handle: () => JSON.parse("{"),
      options: { implicitStreams: [News] },
    });
    await stream().publish("old");
    await test.advanceTime(4_000);
    await stream().delete();
    await stream().publish("new");
    await test.advanceTime(60_000);
    expect([heard.k!.filter((event) => event === "new").length, await stream().deadLetters()]).toMatchObject([
      8,
      [{ event: "new" }],
    ]);
  });

  it("is refused before it fills a record without rows", async () => {
    const { reader, stream } = await newsroom({ store: { rows: false, maxRecordBytes: 2_000 } });
    const deleteAll = async () => {
      for (const key of upTo(1_000))
        await stream(`${key}`)
          .publish(1)
          .then(() => stream(`${key}`).delete());
    };
    expect((await failure(deleteAll())).message).toContain("no room for more deletions");
    for (const key of upTo(16)) await reader().follow("now", `${key}`);
  });
});

describe("a provider", () => {
  it("does not share a sender's mark with another that has a stream of the same name", async () => {
    const Other = defineStream<string>("news", { provider: "other" });
    const backEnd = memory();
    const Both = grain(
      "Both",
      { tell: {}, taken: {} },
      ({ context }) => {
        const state = context.state(Taken);
        let fails = true;
        context.onStream(News, (event) => (fails ? ((fails = false), JSON.parse("{")) : apply({ state }, event)));
        context.onStream(Other, (event) => apply({ state }, event));
        return {
          tell: () => state.commit((_, outbox) => (outbox.publish(News, "k", "a"), outbox.publish(Other, "k", "b"))),
          taken: async () => state.value.events,
        };
      },
      { implicitStreams: [News, Other] },
    );
    const test = await cluster({
      configure: (silo, host) => Both.add(silo.addStreams("other", host.connect(backEnd)), host),
    });
    await test.client.getGrain(Both.contract, "teller").tell();
    await test.advanceTime(5_000);
    expect(await test.client.getGrain(Both.contract, "k").taken()).toEqual(["b", "a"]);
  });

  it("keeps the number of logs that it was first used with, and each publisher's order", async () => {
    const streams = { logs: 100 };
    const { test, store, heard, reader, stream, kept } = await newsroom({
      siloOptions: { streams },
      options: { implicitStreams: [News] },
    });
    const keys = upTo(40).map(String);
    const publishing = [];
    for (const round of upTo(20)) {
      publishing.push(...keys.map((key) => stream(key).publish(round)));
      await test.advanceTime(1);
    }
    await Promise.all([...publishing, reader("teller").tell(["told"])]);
    await test.advanceTime(6_000);
    expect([keys.map((key) => heard[key]), heard.k]).toEqual([keys.map(() => upTo(20)), ["told"]]);
    expect(store.record("$stream/default/99/partition")).toBeDefined();
    streams.logs = 16;
    await test.kill(1);
    await test.restart(0);
    expect(await kept("7")).toEqual(upTo(20));
  });
});
