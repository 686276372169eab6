import { sleep } from "@quern/core/environment";
import { defineStream, type Sink, type SinkMessage, type SinkOptions } from "quern";
import { memory } from "quern/providers/memory";
import { type SiloBuilder, siloBuilder } from "quern/silo";
import { expect, it } from "vitest";
import { gate, outsideLog, textOf } from "./brokers.ts";
import { cluster, never, recordingLogger } from "./rig.ts";

const Words = defineStream<string>("words");

function outsideTarget() {
  const { state, pass, handle } = gate();
  const target = Object.assign(state, { writes: [] as (readonly SinkMessage[])[], losesReplies: false });
  const sink: Sink = {
    kind: "fake",
    maxMessageBytes: 400_000,
    open: () =>
      handle({
        async write(messages: readonly SinkMessage[]) {
          await pass();
          target.writes.push(messages);
          if (target.losesReplies) throw new Error("The connection broke.");
        },
      }),
  };
  return Object.assign(target, { sink, written: () => target.writes.flat() });
}

async function drain(encode: SinkOptions<string>["encode"] = (word) => word) {
  const [target, log] = [outsideTarget(), recordingLogger()];
  const test = await cluster({
    silos: 2,
    siloOptions: { streams: { maxAttempts: 2 } },
    configure: (builder) => builder.useLogger(log).addSink("out", target.sink, { stream: Words, encode }),
  });
  const publish = (key: any, ...words: string[]) => test.client.getStream(Words, key).publishBatch(words);
  return { test, target, log, publish, texts: () => target.written().map(textOf) };
}

it("writes streams with every kind of key, each event under an id of its own", async () => {
  const { test, target, publish } = await drain();
  for (const key of ["7", 7, 7n, "~", { zone: "eu", id: 1n }]) await publish(key, "a", "b");
  await test.advanceTime(1_000);
  const keys = target.written().map(({ key }) => key);
  expect(new Set(keys)).toEqual(new Set(["7", "~", '{"id":"1","zone":"eu"}']));
  expect(new Set(target.written().map(({ id }) => id)).size).toBe(10);
});

it("takes a key and headers from encode, and leaves out what it gives null for", async () => {
  const { test, target, publish } = await drain(async (word, { key }) =>
    word === "secret" ? null : { data: Buffer.from(word), key: `k-${key as string}`, headers: { type: "word" } },
  );
  await publish("a", "secret", "open");
  await test.advanceTime(1_000);
  expect(target.written()).toMatchObject([{ data: Buffer.from("open"), key: "k-a", headers: { type: "word" } }]);
});

it("writes a long stream in order, in writes of a bounded size", async () => {
  const { test, target, publish, texts } = await drain((word) => word.padEnd(word.endsWith("7") ? 100_000 : 0));
  const words = Array.from({ length: 1_000 }, (_, at) => (at < 500 ? `${at}.` : `${at}`));
  await publish("a", ...words);
  await test.advanceTime(5_000);
  expect(texts().map((text) => text.trim())).toEqual(words);
  const bytesOf = (write: readonly SinkMessage[]) => write.reduce((sum, { data }) => sum + data.length, 0);
  expect(Math.max(...target.writes.map(({ length }) => length))).toBe(128);
  expect(Math.max(...target.writes.map(bytesOf))).toBeLessThanOrEqual(512 * 1024);
});

it.each(["down", "hanging"] as const)("lets events wait for hours while its target is %s", async (fault) => {
  const { test, target, log, publish, texts } = await drain();
  target.fault = fault;
  await publish("a", "1", "2");
  await test.advanceTime(3 * 3_600_000);
  expect(log.lines.map(({ message }) => message)).toContain(
    'Writing to the sink "out" failed, and is tried until it works',
  );
  target.fault = undefined;
  await test.advanceTime(120_000);
  expect([texts(), await test.client.management.deadLetters()]).toEqual([["1", "2"], []]);
  await test.stop();
  expect(target.handles).toBe(0);
});

it("writes each event as it was encoded, though encode uses its buffer and headers again", async () => {
  const encoded = { data: Buffer.alloc(1), headers: { word: "" } };
  const { test, target, publish } = await drain((word) => (encoded.data.write((encoded.headers.word = word)), encoded));
  await publish("a", "1", "2", "3");
  await test.advanceTime(1_000);
  expect(target.written().map((message) => textOf(message) + message.headers.word)).toEqual(["11", "22", "33"]);
});

it("gets a backlog through a target that is too slow for a full write", async () => {
  const written: string[] = [];
  const sink: Sink = {
    kind: "slow",
    open: async ({ clock }) => ({
      async write(messages, { signal }) {
        for (const message of messages) {
          await sleep(clock, 1_000);
          signal.throwIfAborted();
          written.push(textOf(message));
        }
      },
      close: async () => {},
    }),
  };
  const test = await cluster({
    configure: (builder) => builder.addSink("out", sink, { stream: Words, encode: String }),
  });
  const words = Array.from({ length: 600 }, (_, at) => `${at}`);
  await test.client.getStream(Words, "a").publishBatch(words);
  await test.advanceTime(1_200_000);
  expect([...new Set(written)]).toEqual(words);
  expect(written.length).toBeLessThan(800);
});

it("waits for a check that is asynchronous", async () => {
  const target = outsideTarget();
  const check = async (message: SinkMessage) => void JSON.parse(textOf(message));
  const sink: Sink = { ...target.sink, check: check as never };
  const test = await cluster({
    configure: (builder) => builder.addSink("out", sink, { stream: Words, encode: String }),
  });
  await test.client.getStream(Words, "a").publishBatch(["1", "bad", "2"]);
  await test.advanceTime(600_000);
  expect(target.written().map(textOf)).toEqual(["1", "2"]);
  expect(await test.client.management.deadLetters()).toMatchObject([{ error: expect.stringMatching(/JSON/) }]);
});

it("repeats an event under the same id, also after a crash", async () => {
  const { test, target, publish } = await drain();
  target.losesReplies = true;
  await publish("a", "1");
  await test.advanceTime(1_000);
  for (const silo of test.silos) await test.restart(silo);
  const before = target.writes.length;
  target.losesReplies = false;
  await test.advanceTime(30_000);
  expect(target.writes.length).toBeGreaterThan(before);
  expect(new Set(target.written().map(({ id }) => id)).size).toBe(1);
});

it.each([
  ["keeps events for a sink that is only left out", false, ["meanwhile", "after"]],
  ["keeps none for one that is retired", true, ["after"]],
])("%s", async (_, isRetired, expected) => {
  const { test, publish, texts } = await drain((word) => (word === "before" ? null : word));
  async function deploy(configure?: (builder: SiloBuilder) => unknown) {
    const old = test.silos;
    await test.addSilo(configure);
    for (const silo of old) await silo.stop();
    await test.advanceTime(10_000);
  }
  await publish("a", "before");
  await deploy((builder) => isRetired && builder.retireSink("out"));
  await deploy(() => {});
  await publish("a", "meanwhile");
  await deploy();
  await publish("a", "after");
  await test.advanceTime(60_000);
  expect(texts()).toEqual(expected);
});

const FAULTS: Record<string, [() => any, RegExp]> = {
  throws: [() => JSON.parse(""), /JSON/],
  hangs: [never, /no answer/],
  "returns nothing": [() => {}, /encode must return/],
  "returns the event": [() => ({ cents: 1 }), /encode must return/],
  "gives its headers as a map": [() => ({ data: "", headers: new Map([["a", "b"]]) }), /encode must return/],
  "gives too much": [() => "x".repeat(400_001), /the sink takes at most 400000/],
};

it.each(Object.entries(FAULTS))("buries only the event for which encode %s", async (_, [fault, error]) => {
  let isMended = false;
  const { test, publish, texts } = await drain((word) => (word === "bad" && !isMended ? fault() : word));
  await publish("a", "1", "bad", "2");
  await test.advanceTime(600_000);
  expect(texts()).toEqual(["1", "2"]);
  const letters = await test.client.management.deadLetters();
  expect(letters).toMatchObject([{ kind: "stream", to: { type: "$sink:out" }, error: expect.stringMatching(error) }]);
  isMended = true;
  await letters[0]!.replay();
  expect(texts()).toEqual(["1", "2", "bad"]);
});

it("refuses a sink that is set up wrongly, and says how", async () => {
  const [{ sink }, options] = [outsideTarget(), { stream: Words, encode: String }];
  for (const other of [memory(), outsideLog().source])
    expect(() => siloBuilder().addSink("out", other as never, options)).toThrow("addSink takes a name, a sink");
  expect(() => siloBuilder().addSink("out", sink, { ...options, stream: "words" as never })).toThrow("defineStream");
  await expect(siloBuilder().addSink("out", sink, options).start()).rejects.toThrow('The sink "out" uses the stream');
});
