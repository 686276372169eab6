import { silentLogger, systemClock, systemRandom } from "@quern/core/environment";
import { Redis } from "ioredis";
import { defineStream, type LogCursor } from "quern";
import { memory } from "quern/providers/memory";
import { redisSink, redisSource } from "quern/providers/redis";
import { siloBuilder } from "quern/silo";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { textOf } from "../runtime/brokers.ts";
import { durableRedisServer, queryRedis } from "../servers/redis.ts";
import type { LocalServer } from "../servers/server.ts";
import { eventually } from "./redis.fixture.ts";

const OPTIONS = { name: "in", serviceId: "test", clock: systemClock, random: systemRandom, log: silentLogger };
const LIMITS = { maxMessages: 1_000, maxBytes: 100_000, waitMs: 0, signal: new AbortController().signal };

it("refuses options that name no server or no stream", () => {
  expect(() => redisSource({ streams: ["a"] })).toThrow('give either "url" or "client"');
  expect(() => redisSource({ url: "redis://127.0.0.1", streams: "a" as never })).toThrow("must be a list");
  expect(() => redisSink({ url: "redis://127.0.0.1" } as never)).toThrow('"stream" is required');
});

describe.runIf(durableRedisServer.availableLocally())("on a Redis server", () => {
  let server: LocalServer;
  beforeAll(async () => void (server = await durableRedisServer.startLocal()));
  afterAll(() => server?.stop());
  const query = (name: string, ...args: (string | number | Buffer)[]) => queryRedis(server.url, name, ...args);

  async function add(stream: string, ...texts: string[]) {
    const client = new Redis(server.url);
    const ids = await Promise.all(texts.map((text) => client.xadd(stream, "*", "data", text)));
    client.disconnect();
    return ids as string[];
  }

  async function open(stream: string) {
    const source = await redisSource({ url: server.url, streams: [stream] }).open(OPTIONS);
    onTestFinished(() => source.close());
    return source;
  }

  async function read(cursor: LogCursor, limits = {}) {
    const { messages, lost } = await cursor.read({ ...LIMITS, ...limits });
    return { texts: messages.map(textOf), lost, last: messages.at(-1)?.position };
  }

  it("gives bytes, other fields and the time, and writes nothing", async () => {
    await query("xadd", "fields", "1700-0", "unit", "°C", "data", Buffer.of(0, 255));
    const { messages } = await (await (await open("fields")).cursor("fields", undefined)).read(LIMITS);
    expect(messages).toEqual([
      { position: "1700-0#1", data: Uint8Array.of(0, 255), headers: { unit: "°C" }, timestamp: 1700 },
    ]);
    expect(await query("keys", "*")).toEqual(["fields"]);
  });

  it("goes on from a position or the end, within its limits", async () => {
    const source = await open("on");
    const beforeAny = await source.end("on");
    await add("on", "a", "b", "c".repeat(200_000), "d");
    const first = await read(await source.cursor("on", beforeAny), { maxMessages: 1 });
    expect(first.texts).toEqual(["a"]);
    expect((await read(await source.cursor("on", first.last))).texts).toHaveLength(2);
    const cursor = await source.cursor("on", await source.end("on"));
    await add("on", "e");
    expect(await read(cursor)).toMatchObject({ texts: ["e"], lost: undefined });
  });

  it("counts what was trimmed or deleted unread, and nothing else", async () => {
    const source = await open("trim");
    await add("trim", "before", "a");
    await query("xtrim", "trim", "maxlen", 1);
    const cursor = await source.cursor("trim", undefined);
    expect(await read(cursor)).toMatchObject({ texts: ["a"], lost: undefined });
    await query("xtrim", "trim", "maxlen", 0);
    await add("trim", "b");
    expect(await read(cursor)).toMatchObject({ texts: ["b"], lost: undefined });
    await add("trim", "c", "d", "e");
    await query("xtrim", "trim", "maxlen", 1);
    expect(await read(cursor)).toMatchObject({ texts: ["e"], lost: { count: 2 } });
    const [, deleted] = await add("trim", "f", "g", "h");
    await query("xdel", "trim", deleted!);
    expect((await read(cursor)).texts).toEqual(["f", "h"]);
    const { lost } = await read(cursor);
    expect(lost?.count).toBe(1);
    expect((await read(await source.cursor("trim", lost!.through))).lost).toBeUndefined();
    await query("del", "trim");
    await add("trim", "anew");
    expect(await read(cursor)).toMatchObject({ texts: ["anew"], lost: { through: expect.any(String) } });
    await query("del", "trim");
    await query("xadd", "trim", "1-1", "data", "low");
    await expect(read(cursor)).rejects.toThrow("lower ids");
  });

  it("writes a sink's messages in order, with their ids", async () => {
    const sink = await redisSink({ url: server.url, stream: "out" }).open(OPTIONS);
    onTestFinished(() => sink.close());
    const messages = ["1", "2"].map((id) => ({ id, key: "k", data: Buffer.from(`d${id}`), headers: { h: "v" } }));
    await sink.write(messages, LIMITS);
    expect((await query("xrange", "out", "-", "+")).map(([, fields]: [string, string[]]) => fields.join())).toEqual([
      "h,v,id,1,key,k,data,d1",
      "h,v,id,2,key,k,data,d2",
    ]);
  });

  it("feeds a silo through a crash of the server, and leaves no connection", async () => {
    const Numbers = defineStream<number>("numbers");
    const silo = await siloBuilder({ logLevel: "silent" })
      .use(memory())
      .addSource("in", redisSource({ url: server.url, streams: ["live"] }), {
        decode: (message, output) => output.publish(Numbers, "all", Number(textOf(message))),
      })
      .start();
    onTestFinished(() => silo.stop());
    const got: number[] = [];
    await silo.getStream(Numbers, "all").subscribe((number) => got.push(number));
    const numbers = Array.from({ length: 10_000 }, (_, at) => at);
    await add("live", ...numbers.slice(0, 5_000).map(String));
    await server.crash();
    await server.start();
    await add("live", ...numbers.slice(5_000).map(String));
    await eventually(() => expect(got.length).toBe(10_000));
    expect(got).toEqual(numbers);
    await silo.stop();
    await eventually(async () => expect(await query("info", "clients")).toMatch(/connected_clients:1\r/));
  });
});
