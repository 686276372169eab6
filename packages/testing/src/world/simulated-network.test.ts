import { describe, expect, it } from "vitest";
import { World } from "./index.ts";
import { WINDOW_BYTES } from "./pipe.ts";

function recorder() {
  const heard = [];
  const events = {
    onFrame: (frame) => heard.push(frame[0]),
    onDrain: () => heard.push("drain"),
    onClose: (error) => heard.push(error?.code ?? "end"),
  };
  return { heard, events };
}

async function connected(seed = 1) {
  const world = new World({ seed, latency: { minMs: 0.1, maxMs: 10 } });
  const [a, b] = [world.spawn("a"), world.spawn("b")];
  const [client, server] = [recorder(), recorder()];
  const listening = b.environment.network.listen({ host: "b", port: 1, maxFrameBytes: WINDOW_BYTES }, (channel) => {
    server.channel = channel;
    return server.events;
  });
  const listener = await world.driver.hurry(listening);
  const connect = (events) => a.environment.network.connect({ address: "b:1", maxFrameBytes: 2 ** 20 }, events);
  client.channel = connect(client.events);
  await world.driver.settle();
  return { world, a, b, client, server, listener, connect };
}

const numbers = [0, 1, 2, 3, 4, 5, 6, 7];
const sendAll = (channel) => numbers.forEach((number) => channel.send(Uint8Array.of(number)));

describe("the simulated network", () => {
  it("delivers in order, and ends both sides once", async () => {
    const { world, client, server } = await connected();
    sendAll(client.channel);
    client.channel.end();
    client.channel.send(Uint8Array.of(99));
    await world.driver.settle();
    expect(server.heard).toEqual([...numbers, "end"]);
    expect(client.heard).toEqual(["end"]);
  });

  it("delivers a prefix, of any length, when the sender is killed", async () => {
    const lengths = new Set();
    for (let seed = 0; seed < 80; seed++) {
      const { world, a, client, server } = await connected(seed);
      sendAll(client.channel);
      a.process.kill();
      await world.driver.settle();
      expect(server.heard).toEqual([...numbers.slice(0, server.heard.length - 1), "ECONNRESET"]);
      expect(client.heard).toEqual([]);
      lengths.add(server.heard.length);
    }
    expect(lengths.size).toBe(numbers.length + 1);
  });

  it("resets open channels and refuses new ones once the listener has closed", async () => {
    const { world, client, listener, connect } = await connected();
    await listener.close();
    const late = recorder();
    connect(late.events);
    expect(late.heard).toEqual([]);
    await world.driver.settle();
    expect([client.heard, late.heard]).toEqual([["ECONNRESET"], ["ECONNREFUSED"]]);
  });

  it("holds one direction of a partition until every cut has healed", async () => {
    const { world, client, server } = await connected();
    const [healFirst, healSecond] = [world.links.cut("a", "b"), world.links.cut("a", "b")];
    sendAll(client.channel);
    sendAll(server.channel);
    healFirst();
    await world.advance(60_000);
    expect([client.heard, server.heard]).toEqual([numbers, []]);
    healSecond();
    await world.driver.settle();
    expect(server.heard).toEqual(numbers);
  });

  it("hides a death behind a partition", async () => {
    const { world, b, client } = await connected();
    world.links.cut("b", "a");
    b.process.kill();
    await world.advance(60_000);
    expect(client.heard).toEqual([]);
    world.links.healAll();
    await world.driver.settle();
    expect(client.heard).toEqual(["ECONNRESET"]);
  });

  it("fills the sender's buffer while the receiver does not read", async () => {
    const { world, client, server } = await connected();
    server.channel.pause();
    for (const number of [1, 2, 3]) client.channel.send(new Uint8Array(WINDOW_BYTES).fill(number));
    await world.advance(1000);
    expect([client.channel.bufferedBytes, server.heard]).toEqual([2 * WINDOW_BYTES, []]);
    server.channel.resume();
    await world.driver.settle();
    expect([client.heard, server.heard]).toEqual([["drain"], [1, 2, 3]]);
  });

  it("resets and refuses the connections that a block matches, and spares those dialled the other way", async () => {
    const { world, client, connect } = await connected();
    world.network.blockDials({ code: "ECONNREFUSED", matches: (from) => from === "b" });
    await world.driver.settle();
    expect(client.heard).toEqual([]);
    world.network.blockDials({ code: "ENETUNREACH", matches: (from, to) => from === "a" && to === "b" });
    const again = recorder();
    connect(again.events);
    await world.driver.settle();
    expect([client.heard, again.heard]).toEqual([["ECONNRESET"], ["ENETUNREACH"]]);
  });

  it("leaves a dial unanswered until a silent block is lifted", async () => {
    const { world, server, connect } = await connected();
    const lift = world.network.blockDials({ code: undefined, matches: () => true });
    const again = recorder();
    connect(again.events).send(Uint8Array.of(7));
    await world.advance(60_000);
    expect([again.heard, server.heard]).toEqual([[], ["ECONNRESET"]]);
    lift();
    await world.driver.settle();
    expect(server.heard).toEqual(["ECONNRESET", 7]);
  });

  it("closes a channel on a frame over the limit", async () => {
    const { world, client, server } = await connected();
    client.channel.send(new Uint8Array(WINDOW_BYTES + 1));
    await world.driver.settle();
    expect([client.heard, server.heard]).toEqual([["ECONNRESET"], ["EMSGSIZE"]]);
  });
});
