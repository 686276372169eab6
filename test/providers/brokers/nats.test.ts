import { once } from "node:events";
import { connect } from "node:net";
import type { StreamConfig } from "@nats-io/jetstream";
import { headers } from "@nats-io/transport-node";
import { silentLogger } from "@quern/core/environment";
import { natsSink, natsSource } from "quern/providers/nats";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { natsOutsider, natsServer } from "../../servers/nats.ts";
import type { LocalServer } from "../../servers/server.ts";
import { freshName } from "../cloud/opening.ts";
import { connected, EVERY_BYTE, LIMITS, numbers, outgoing, take, textsOf } from "./connecting.ts";

describe.runIf(natsServer.availableLocally())("NATS as the outside world", () => {
  let server: LocalServer;
  beforeAll(async () => void (server = await natsServer.startLocal()));
  afterAll(() => server?.stop());

  async function foreign(config: Partial<StreamConfig> = {}, { url } = server) {
    const name = freshName();
    const { manager } = await natsOutsider(url);
    const create = () => manager.streams.add({ name, subjects: [`${name}.>`], ...config });
    await create();
    const send = (word: string, bodies: readonly (string | Uint8Array)[]) =>
      Promise.all(bodies.map((body) => manager.jetstream().publish(`${name}.${word}`, body)));
    const source = (filter = ">", log = silentLogger) =>
      connected(natsSource({ servers: [url], subject: `${name}.${filter}`, requestTimeoutMs: 3_000 }), log);
    return { name, manager, create, send, source };
  }

  it("reads any bytes with their subjects and headers, and goes on after a position", async () => {
    const { name, manager, send, source } = await foreign();
    const sent = headers();
    sent.append("Trace", "first");
    sent.append("Trace", "é");
    await manager.jetstream().publish(`${name}.a.eu`, EVERY_BYTE, { headers: sent });
    await send("b", ["not ours"]);
    await send("a.us", ["", "last"]);
    const opened = await source("a.*");
    expect(await opened.partitions()).toEqual([name]);
    const cursor = await opened.cursor(name, undefined);
    const messages = await take(cursor, 3);
    expect(messages).toMatchObject([
      { data: EVERY_BYTE, key: `${name}.a.eu`, headers: { Trace: "é" }, timestamp: expect.closeTo(Date.now(), -5) },
      { data: new Uint8Array(), key: `${name}.a.us` },
      { position: expect.stringMatching(/^4@\d{13}$/) },
    ]);
    await cursor.close();
    expect((await manager.streams.info(name)).state).toMatchObject({ consumer_count: 0, messages: 4 });
    expect(textsOf(await take(await opened.cursor(name, messages[1]?.position), 1))).toEqual(["last"]);
  });

  it("reads past a header that the driver refuses", async () => {
    const { name, send, source } = await foreign();
    const socket = connect(server.port, "127.0.0.1").resume();
    const block = "NATS/1.0\r\nnot valid é: 1\r\n\r\n";
    const size = Buffer.byteLength(block);
    socket.end(`CONNECT {"headers":true}\r\nHPUB ${name}.a ${size} ${size + 3}\r\n${block}odd\r\nPING\r\n`);
    await once(socket, "close");
    await send("a", ["next"]);
    expect(textsOf(await take(await (await source()).cursor(name, undefined), 2)).sort()).toEqual(["next", "odd"]);
  });

  it("starts at the end, wakes for a new message, and stops waiting when told", async () => {
    const { name, send, source } = await foreign();
    const opened = await source();
    expect(await opened.end(name)).toBeUndefined();
    await send("a", ["old"]);
    const cursor = await opened.cursor(name, await opened.end(name));
    expect(await cursor.read(LIMITS)).toEqual({ messages: [] });
    const reading = cursor.read({ ...LIMITS, waitMs: 600_000 });
    await send("a", ["new"]);
    expect(textsOf((await reading).messages)).toEqual(["new"]);
    await expect(cursor.read({ ...LIMITS, waitMs: 600_000, signal: AbortSignal.timeout(50) })).rejects.toThrow("abort");
  });

  it("keeps to every limit of bytes and messages, and gives a larger message alone", async () => {
    const { name, send, source } = await foreign();
    await send("a", numbers(5_000));
    await send("a", [new Uint8Array(1024 * 1024), "after"]);
    const cursor = await (await source()).cursor(name, undefined);
    const texts: string[] = [];
    // One of these is filled to the byte.
    for (let maxBytes = 1; texts.length < 5_000; maxBytes += maxBytes < 400 ? 1 : 500) {
      const { messages } = await cursor.read({ ...LIMITS, maxBytes });
      expect(messages.length).toBeLessThanOrEqual(Math.min(100, Math.ceil(maxBytes / 50)));
      texts.push(...textsOf(messages));
    }
    expect(texts).toEqual(numbers(5_000));
    expect((await take(cursor, 2, { maxBytes: 1_000 })).map(({ data }) => data.length)).toEqual([1024 * 1024, 5]);
  });

  it("counts what the stream's limits removed before it was read", async () => {
    const { name, manager, send, source } = await foreign({ max_msgs: 3 });
    await send("a", numbers(5));
    const opened = await source();
    const cursor = await opened.cursor(name, undefined);
    const [first] = await take(cursor, 3);
    await send("a", numbers(5, 5));
    const batch = await cursor.read(LIMITS);
    expect([textsOf(batch.messages), batch.lost?.count]).toEqual([["7", "8", "9"], 2]);

    await manager.streams.purge(name);
    const { lost } = await (await opened.cursor(name, first?.position)).read(LIMITS);
    expect(lost?.count).toBe(7);
    await send("a", ["on"]);
    expect(textsOf(await take(await opened.cursor(name, lost?.through), 1))).toEqual(["on"]);
  });

  it("does not take the expiry of other subjects, which it has passed, for a loss", async () => {
    const { name, send, source } = await foreign({ max_msgs: 4 });
    await send("quiet", ["one"]);
    const cursor = await (await source("quiet")).cursor(name, undefined);
    await take(cursor, 1);
    for (let round = 0; round < 5; round++) {
      await send("busy", numbers(2));
      expect(await cursor.read({ ...LIMITS, waitMs: 10 })).toEqual({ messages: [] });
    }
    await send("quiet", ["gone"]);
    await send("busy", numbers(9));
    expect(await cursor.read(LIMITS)).toEqual({ messages: [], lost: { through: expect.any(String) } });
  });

  it.each([1, 5])("warns of a stream that was made anew, and reads all its %i messages", async (count) => {
    const { name, manager, create, send, source } = await foreign();
    await send("a", numbers(3));
    const warn = vi.fn();
    const opened = await source(">", { ...silentLogger, warn });
    const cursor = await opened.cursor(name, undefined);
    const last = (await take(cursor, 3)).at(-1);
    await manager.streams.delete(name);
    await expect(cursor.read(LIMITS)).rejects.toThrow(name);
    await create();
    await send("a", numbers(count, 10));
    expect(textsOf(await take(await opened.cursor(name, last?.position), count))).toEqual(numbers(count, 10));
    expect(warn).toHaveBeenCalledOnce();
  });

  it("fails a read at kill -9, and goes on from the position", async () => {
    const victim = await natsServer.startLocal();
    onTestFinished(() => victim.stop());
    const { name, send, source } = await foreign({}, victim);
    await send("a", numbers(10));
    const warn = vi.fn();
    const opened = await source(">", { ...silentLogger, warn });
    const cursor = await opened.cursor(name, undefined);
    const last = (await take(cursor, 4, { maxMessages: 4 })).at(-1);
    await victim.crash();
    await expect(cursor.read(LIMITS)).rejects.toThrow("NATS");
    await victim.start();
    const again = await vi.waitFor(() => opened.cursor(name, last?.position), 20_000);
    expect(textsOf(await take(again, 6))).toEqual(numbers(6, 4));
    expect(warn).not.toHaveBeenCalled();
  });

  it("says why a subject cannot be read or written", async () => {
    const servers = [server.url];
    const { name, source } = await foreign({ retention: "workqueue", max_msg_size: 10_000 });
    await expect(source()).rejects.toThrow('retention "limits"');
    await expect(connected(natsSource({ servers, subject: "no.such" }))).rejects.toThrow("No JetStream stream keeps");
    await expect(connected(natsSource({ servers, subject: "a", stream: "none" }))).rejects.toThrow('no stream "none"');
    await expect(connected(natsSink({ servers, subject: "no.such" }))).rejects.toThrow("No JetStream stream keeps");
    await expect(connected(natsSink({ servers, subject: `${name}.a` }))).rejects.toThrow("messages of 5904 bytes");
    const other = await foreign();
    await expect(connected(natsSource({ servers, subject: "*.a" }))).rejects.toThrow('Choose one with "stream"');
    await expect((await other.source()).cursor(other.name, "17")).rejects.toThrow("give it a new name");
    for (const subject of ["", "a..b", "a b", "a.>.b", "a*"]) {
      expect(() => natsSource({ servers, subject })).toThrow("words joined by dots");
    }
    expect(() => natsSink({ servers, subject: "a.>" })).toThrow("no wildcard");
  });

  it("keeps an event from each sink and each service that shares a stream", async () => {
    const { name, manager } = await foreign();
    const sink = natsSink({ servers: [server.url], subject: `${name}.a` });
    for (const owner of [{}, { name: "audit" }, { serviceId: "bank" }, {}]) {
      const opened = await connected({ open: (options) => sink.open({ ...options, ...owner }) });
      await opened.write([outgoing("1")], LIMITS);
    }
    expect((await manager.streams.info(name)).state.messages).toBe(3);
  });

  it.each(["Nats-Msg-Id", "Nats-Expected-Stream"])(
    "is not steered by a header %s that was passed on",
    async (header) => {
      const { name, manager } = await foreign();
      const opened = await connected(natsSink({ servers: [server.url], subject: `${name}.a` }));
      await opened.write(
        numbers(3).map((id) => outgoing(id, { headers: { [header]: "inbox" } })),
        LIMITS,
      );
      expect((await manager.streams.info(name)).state.messages).toBe(3);
    },
  );

  it.each([
    ["too many bytes of headers", { headers: { Trace: "x".repeat(70_000) } }],
    ["headers that outgrow the message", { data: new Uint8Array(1_040_000), headers: { Trace: "\n".repeat(4_000) } }],
  ])("refuses beforehand %s, which would hold up its stream", async (_, changes) => {
    const { name } = await foreign();
    const sink = natsSink({ servers: [server.url], subject: `${name}.*`, requestTimeoutMs: 1_000 });
    const opened = await connected(sink);
    const large = outgoing("0", { key: "k".repeat(3_000), headers: { Trace: "x".repeat(55_000) } });
    sink.check?.(large);
    await opened.write([large], LIMITS);
    expect(() => sink.check?.(outgoing("1", changes))).toThrow("Shorten");
  });

  it("writes in order, and lets the stream drop repeats by their ids", async () => {
    const { name, manager } = await foreign();
    const sink = natsSink({ servers: [server.url], subject: `${name}.*` });
    const opened = await connected(sink);
    const messages = [
      outgoing("a\n", { data: EVERY_BYTE, key: "a b.*\r\n", headers: { "Odd: é": " two\nlines", Type: "order" } }),
      outgoing("a%0A", { key: "" }),
      outgoing("a", { data: new Uint8Array((sink.maxMessageBytes as number) - 3) }),
    ];
    await opened.write(messages.slice(0, 2), LIMITS);
    await opened.write(messages, LIMITS);
    expect((await manager.streams.info(name)).state.messages).toBe(3);
    const stored = await Promise.all([1, 2, 3].map((seq) => manager.streams.getMessage(name, { seq })));
    expect(stored.map((each) => [each?.subject.slice(name.length), each?.header.get("Nats-Msg-Id")])).toEqual([
      [".a~20b~2e~2a~0d~0a", "shop/outside/a%0A"],
      [".~", "shop/outside/a%250A"],
      [".eu", "shop/outside/a"],
    ]);
    expect(stored[0]?.data).toEqual(EVERY_BYTE);
    expect(Object.fromEntries(stored[0]?.header ?? [])).toMatchObject({
      "Odd%3A%20%C3%A9": ["%20two%0Alines"],
      Type: ["order"],
    });
  });
});
