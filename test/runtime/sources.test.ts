import { defineState, defineStream, OverloadedError, type Source, type SourceMessage, type SourceOptions } from "quern";
import { memory } from "quern/providers/memory";
import { type SiloBuilder, siloBuilder } from "quern/silo";
import { describe, expect, it } from "vitest";
import { outsideLog, outsideQueue, textOf } from "./brokers.ts";
import { meteredStore } from "./metered-store.ts";
import { cluster, failure, grain, never, recordingLogger } from "./rig.ts";

const Words = defineStream<string>("words");
const Applied = defineState("applied", (): string[] => []);
const texts = (key: string, count: number, from = 0) => Array.from({ length: count }, (_, at) => `${key} ${from + at}`);

/** The first word is the stream's key. */
const byFirstWord: SourceOptions["decode"] = (message, output) =>
  output.publish(Words, textOf(message).split(" ")[0]!, textOf(message));

async function feed(
  source: Source,
  {
    silos = 1,
    store = meteredStore(),
    ...options
  }: Partial<SourceOptions> & { silos?: number; store?: ReturnType<typeof meteredStore> } = {},
) {
  const log = recordingLogger();
  const heard: string[] = [];
  const Taker = grain(
    "Taker",
    { applied: {} },
    ({ context }) => {
      const state = context.state(Applied);
      context.onStream(Words, (word) => (heard.push(word), state.commit((words) => void words.push(word))));
      return { applied: async () => state.value };
    },
    { implicitStreams: [Words] },
  );
  const plain = (builder: SiloBuilder, host: any) =>
    Taker.add(builder.useLogger(log).addStorage("positions", host.connect(store.backEnd)));
  const test = await cluster({
    silos,
    configure: (builder, host) =>
      plain(builder, host).addSource("in", source, { decode: byFirstWord, storage: "positions", ...options }),
  });
  return {
    test,
    heard,
    plain,
    applied: (key: string): Promise<string[]> => test.client.getGrain(Taker.contract, key).applied!(),
    letters: () => test.client.management.deadLetters({ kind: "source" }),
    logged: (pattern: RegExp) => log.lines.filter(({ message }) => pattern.test(message)),
  };
}

const STORES = {
  "with rows": {},
  "with few rows to a write": { rows: { maxChanges: 32 } },
  "without rows, as JSON": { rows: false, format: "json", maxRecordBytes: 396 * 1024 },
} as const;

describe("a log", () => {
  it("is read in order, with partitions that are added later", async () => {
    const log = outsideLog("0");
    log.add("0", ...texts("a", 300));
    const { test, applied } = await feed(log.source, { silos: 3 });
    await test.advanceTime(2_000);
    log.add("new/1", ...texts("b", 3));
    await test.advanceTime(8_000);
    expect([await applied("a"), await applied("b")]).toEqual([texts("a", 300), texts("b", 3)]);
    expect(log.given).toBe(303);
  });

  it("begins at its end only the first time, and reads a later partition from its start", async () => {
    const log = outsideLog("0");
    log.add("0", "a old");
    const { test, heard } = await feed(log.source, { from: "now" });
    await test.kill(0);
    log.add("0", "a new");
    log.add("1", "b new");
    await test.addSilo();
    await test.advanceTime(30_000);
    expect(heard.toSorted()).toEqual(["a new", "b new"]);
  });

  it("applies a batch once if its reader dies after publishing, though decode gives other events by then", async () => {
    const log = outsideLog("0");
    let runs = 0;
    const { test, applied } = await feed(log.source, {
      pollMs: 60_000,
      decode: (message, output) => {
        for (let copy = 0; copy <= Math.floor(runs / 5); copy++) byFirstWord(message, output);
        runs++;
      },
    });
    log.add("0", ...texts("a", 5));
    await test.advanceTime(1_000);
    expect(await applied("a")).toEqual(texts("a", 5));
    await test.restart(0);
    log.add("0", "a last");
    await test.advanceTime(30_000);
    expect(await applied("a")).toEqual([...texts("a", 5), "a last", "a last"]);
    const stored: string[] = [];
    const reading = async () => {
      for await (const { event } of test.client.getStream(Words, "a").events({ from: "start" }))
        if (stored.push(event) && event === "a last") break;
    };
    await test.until(reading());
    expect(stored).toEqual([...texts("a", 5), ...texts("a", 5), "a last"]);
  });

  it("goes on without a caller, on a silo that has the source, and closes everything at a stop", async () => {
    const log = outsideLog("0", "1", "2", "3");
    const { test, plain, applied } = await feed(log.source, { silos: 2 });
    await test.addSilo(plain);
    await test.advanceTime(1_000);
    await test.silos[0]!.stop();
    for (const partition of "0123") log.add(partition, `k${partition} x`);
    await test.advanceTime(10_000);
    for (const partition of "0123") expect(await applied(`k${partition}`)).toHaveLength(1);
    expect(log.handles).toBe(5);
    await test.stop();
    expect(log.handles).toBe(0);
  });

  it.each(["down", "hanging"] as const)("waits for a broker that is %s, and says so once a minute", async (fault) => {
    const log = outsideLog("0");
    const { test, heard, logged } = await feed(log.source);
    await test.advanceTime(1_000);
    log.fault = fault;
    log.add("0", "a 1");
    await test.advanceTime(29_000);
    expect(logged(/^Reading the source "in" failed/)).toHaveLength(1);
    log.fault = undefined;
    await test.advanceTime(29_000);
    expect(heard).toEqual(["a 1"]);
    expect(logged(/^Reading .* works again/)).toHaveLength(1);
    log.fault = fault;
    await test.advanceTime(1_000);
    await test.stop();
    expect(log.handles).toBe(0);
  });

  it("starts while its broker is down", async () => {
    const log = outsideLog("0");
    log.fault = "down";
    const { test, heard, logged } = await feed(log.source, { from: "now" });
    expect(logged(/^Finding the partitions/)).toHaveLength(1);
    log.fault = undefined;
    await test.advanceTime(6_000);
    log.add("0", "a 1");
    await test.advanceTime(1_000);
    expect(heard).toEqual(["a 1"]);
  });

  it("stops reading while the streams' store is down, and loses nothing", async () => {
    const log = outsideLog("0");
    const { test, logged, heard } = await feed(log.source, {
      decode: (message, output) => textOf(message).endsWith("000") && byFirstWord(message, output),
    });
    const fault = test.failStore({ role: "streams", operation: "append" });
    log.add("0", ...texts("a", 20_000, 1));
    await test.advanceTime(20_000);
    expect(log.given).toBe(4_000);
    expect(logged(/^Publishing the events of the source "in" failed/)).toHaveLength(1);
    fault.lift();
    await test.advanceTime(20_000);
    expect(heard).toEqual(Array.from({ length: 20 }, (_, at) => `a ${at + 1}000`));
  });

  it("reports the messages that the broker removed before they were read", async () => {
    const log = outsideLog("0");
    const { test, heard, letters, logged } = await feed(log.source);
    log.add("0", "a 0");
    await test.advanceTime(1_000);
    log.add("0", ...texts("a", 4, 1));
    log.removed = 4;
    await test.advanceTime(1_000);
    await test.restart(0);
    await test.advanceTime(20_000);
    const [letter, ...others] = await letters();
    expect([[...new Set(heard)], others]).toEqual([["a 0", "a 4"], []]);
    expect(letter!.error).toMatch("removed 3 messages that had not been read, after 1 and up to 4");
    expect(logged(/has new dead letters/)).toMatchObject([{ level: "error", error: letter!.error }]);
    expect((await failure(letter!.replay())).message).toMatch("Discard it");
  });
});

describe.each(Object.entries(STORES))("a queue, on a store %s", (_, options) => {
  it("applies each message once, though none is acknowledged for long and its reader dies", async () => {
    const queue = outsideQueue();
    queue.takesAcknowledgements = false;
    const { test, applied, logged } = await feed(queue.source, { store: meteredStore(options) });
    for (let round = 0; round < 3; round++) {
      queue.add(...texts(`k${round}`, 200));
      await test.advanceTime(15_000);
      await test.restart(0);
    }
    expect(logged(/^Reading the source/)[0].err.message).toBe("Deleting is forbidden.");
    queue.takesAcknowledgements = true;
    await test.advanceTime(30_000);
    expect(queue.messages.size).toBe(0);
    for (const key of ["k0", "k1", "k2"]) expect((await applied(key)).toSorted()).toEqual(texts(key, 200).toSorted());
  });
});

it("takes no new messages from a queue while it could not remember them", async () => {
  const queue = Object.assign(outsideQueue(), { takesAcknowledgements: false, hiddenMs: 25_000 });
  const { test, heard } = await feed(queue.source, { store: meteredStore({ rows: false, maxRecordBytes: 100_000 }) });
  queue.add(...texts("a", 1_000));
  await test.advanceTime(20_000);
  expect(heard).toHaveLength(512);
  queue.takesAcknowledgements = true;
  for (let round = 0; round < 3; round++) await test.advanceTime(30_000);
  expect(heard.toSorted()).toEqual(texts("a", 1_000).toSorted());
});

describe("dead letters", () => {
  const FAULTS: Record<string, [SourceOptions["decode"], RegExp]> = {
    throws: [(message) => JSON.parse(textOf(message)), /JSON/],
    rejects: [() => Promise.reject(new Error("No schema.")), /No schema/],
    hangs: [never, /no answer within 30000 ms/],
    "gives a bad key": [(_, output) => output.publish(Words, undefined as never, ""), /key of "words"/],
    "gives a huge event": [(_, output) => output.publish(Words, "a", "x".repeat(5_000_000)), /publish a reference/],
    "gives too many events": [
      (_, output) => texts("a", 20).forEach(() => output.publish(Words, "a", "x".repeat(500_000))),
      /events of one message/,
    ],
    "names a missing provider": [
      (_, output) => output.publish(defineStream("x", { provider: "far" }), "a", 1),
      /"far"/,
    ],
    "returns its event": [() => ({ key: "a" }), /published nothing/],
    "returns its text": [(message) => textOf(message), /published nothing/],
    "throws, and publishes afterwards": [
      (message, output) => (void Promise.resolve().then(() => byFirstWord(message, output)), JSON.parse("")),
      /JSON/,
    ],
    "spoils the bytes, publishes and throws": [
      (message, output) => (message.data.fill(0), output.publish(Words, "a", "half"), JSON.parse("")),
      /JSON/,
    ],
  };

  it.each(Object.entries(FAULTS))(
    "keeps a message for which decode %s, and replays it once",
    async (_, [fault, error]) => {
      const log = outsideLog("0");
      let isMended = false;
      const { test, applied, letters } = await feed(log.source, {
        decode: (message, output) => (textOf(message) === "a bad" && !isMended ? fault : byFirstWord)(message, output),
      });
      log.add("0", "a 1", "a bad", "a 2");
      await test.advanceTime(35_000);
      await test.advanceTime(2_000);
      expect(await applied("a")).toEqual(["a 1", "a 2"]);
      const [letter] = await letters();
      expect(letter).toMatchObject({ kind: "source", from: { type: "in", key: "0" }, args: [{ position: "2" }] });
      expect([textOf(letter!.args![0] as SourceMessage), letter!.error]).toEqual([
        "a bad",
        expect.stringMatching(error),
      ]);
      await failure(letter!.replay());
      await test.advanceTime(1_000);
      isMended = true;
      await Promise.all([letter!.replay(), letter!.replay()]);
      await test.advanceTime(1_000);
      expect([await applied("a"), await letters()]).toEqual([["a 1", "a 2", "a bad"], []]);
    },
  );

  it.each(Object.entries(STORES))(
    "keeps each message that decode publishes too late, on a store %s",
    async (_, options) => {
      const log = outsideLog("0");
      const { test, heard, letters } = await feed(log.source, {
        store: meteredStore(options),
        decode(message, output) {
          if (textOf(message) === "a good") return byFirstWord(message, output);
          for (const _ of [1, 2]) void Promise.resolve().then(() => byFirstWord(message, output));
        },
      });
      log.add("0", ...texts("a", 60), "a good");
      await test.advanceTime(5_000);
      const kept = await letters();
      expect(kept.map(({ args }) => textOf(args![0] as SourceMessage))).toEqual(texts("a", 60));
      expect([heard, kept[0]!.error]).toEqual([["a good"], expect.stringMatching(/after it had ended/)]);
      expect((await failure(kept[0]!.replay())).message).toMatch("Discard it");
    },
  );

  it("makes none while decode says that it is overloaded", async () => {
    const log = outsideLog("0");
    let refusals = 5;
    const { test, heard, letters } = await feed(log.source, {
      async decode(message, output) {
        if (textOf(message) === "a 1" && refusals-- > 0) throw new OverloadedError("The registry is down.");
        byFirstWord(message, output);
      },
    });
    log.add("0", ...texts("a", 3));
    await test.advanceTime(10_000);
    expect([heard, await letters()]).toEqual([texts("a", 3), []]);
  });

  it.each(Object.entries(STORES))("lists and discards a flood of them, on a store %s", async (_, options) => {
    const log = outsideLog("0", "1");
    const decode: SourceOptions["decode"] = (message, output) =>
      textOf(message).startsWith("a") ? byFirstWord(message, output) : JSON.parse("");
    const { test, heard, plain } = await feed(log.source, { decode, store: meteredStore(options) });
    const other = await test.addSilo(plain);
    log.add("0", ...texts("bad", 600), "a end");
    log.add("1", "bad other");
    const ids = new Set<string>();
    for (let round = 0; round < 4; round++) {
      await test.advanceTime(10_000);
      const first = await other.management.deadLetters({ limit: 100 });
      const all = [...first, ...(await other.management.deadLetters({ after: first.at(-1)?.cursor }))];
      for (const letter of all) ids.add(letter.id);
      await Promise.all(all.map((letter) => letter.discard()));
    }
    expect([ids.size, heard]).toEqual([601, ["a end"]]);
  });

  it("keeps the start of a message that its store cannot hold", async () => {
    const log = outsideLog("0");
    const { test, heard, letters } = await feed(log.source, { store: meteredStore(STORES["without rows, as JSON"]) });
    log.add("0", `a ${"x".repeat(500_000)}`, ...texts(`b ${"y".repeat(150_000)}`, 3));
    await test.advanceTime(2_000);
    const [letter] = await letters();
    expect([letter!.error, heard.length]).toEqual([expect.stringMatching("500002 bytes, so only its start"), 3]);
    expect((await failure(letter!.replay())).message).toMatch("cannot be replayed");
  });
});

it("refuses a source that is set up wrongly, and says how", async () => {
  const [{ source }, decode] = [outsideLog(), byFirstWord];
  const add =
    (...args: unknown[]) =>
    () =>
      siloBuilder().addSource(...(args as [string, Source, SourceOptions]));
  expect(add("in", memory(), { decode })).toThrow("addSource takes a name, a source and options");
  expect(add("in", source, {})).toThrow('"decode" is required');
  expect(add("in", source, { decode, from: "end" })).toThrow('must be "start" or "now"');
  expect(add("in", outsideQueue().source, { decode, from: "now" })).toThrow("is a queue");
  expect(add("x".repeat(101), source, { decode })).toThrow("at most 100 bytes");
  expect(() => add("in", source, { decode })().addSource("in", source, { decode })).toThrow("is taken");
  await expect(add("in", source, { decode })().start()).rejects.toThrow('The source "in" uses the storage provider');
});
