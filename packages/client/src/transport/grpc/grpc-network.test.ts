import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { networkInterfaces } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { ProtocolError, StartupError } from "@quern/core/errors";
import fc from "fast-check";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { grpcNetwork } from "./index.ts";

const MiB = 1024 * 1024;
const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 5 });
const impatient = { keepAlive: { intervalMs: 100, timeoutMs: 1500 } };

function recorder() {
  const end: any = { frames: [], drains: 0, closes: [] };
  end.closed = new Promise((resolve) => {
    end.events = {
      onFrame: (frame) => end.frames.push(Buffer.from(frame)),
      onDrain: () => end.drains++,
      onClose(error) {
        end.closes.push(error);
        resolve(error);
      },
    };
  });
  return end;
}

function dial(address, { maxFrameBytes = 16 * MiB, network = grpcNetwork() } = {}) {
  const end = recorder();
  end.channel = network.connect({ address, maxFrameBytes }, end.events);
  onTestFinished(() => end.channel.destroy());
  return end;
}

async function serve({ host = "127.0.0.1", port = 0, maxFrameBytes = 16 * MiB, network = grpcNetwork() } = {}) {
  const accepted: any[] = [];
  const listener = await network.listen({ host, port, maxFrameBytes }, (channel) => {
    const end = Object.assign(recorder(), { channel });
    accepted.push(end);
    return end.events;
  });
  onTestFinished(() => listener.close());
  async function pair(options = {}, address = `127.0.0.1:${listener.port}`) {
    const index = accepted.length;
    const client = dial(address, options);
    await until(() => expect(accepted.length).toBe(index + 1));
    return { client, server: accepted[index] };
  }
  return { listener, accepted, pair };
}

/** A TCP relay that can fall silent without closing anything. */
async function relay(port) {
  const sockets: any[] = [];
  const server = createServer((near) => {
    const far = connect(port, "127.0.0.1");
    sockets.push(
      near.on("error", () => {}),
      far.on("error", () => {}),
    );
    near.pipe(far).pipe(near);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return {
    address: `127.0.0.1:${(server.address() as any).port}`,
    silence: () => sockets.forEach((socket) => socket.unpipe().pause()),
  };
}

describe.each([
  ["client", "server"],
  ["server", "client"],
])("from the %s to the %s", (from, to) => {
  it("delivers every frame, the largest included, before an orderly close", async () => {
    const ends = await (await serve()).pair();
    const frames = [Buffer.of(1), Buffer.alloc(16 * MiB, 2), Buffer.alloc(0), Buffer.alloc(16 * MiB, 3), Buffer.of(2)];
    for (const frame of frames) ends[from].channel.send(new Uint8Array(frame));
    ends[from].channel.end();
    ends[from].channel.send(Buffer.of(9));

    expect(await ends[to].closed).toBeUndefined();
    expect(ends[to].frames.map((frame, index) => frame.equals(frames[index]))).toEqual(frames.map(() => true));
    expect(await ends[from].closed).toBeUndefined();
  });

  it("keeps the backlog with the sender while the reader is paused", async () => {
    const ends = await (await serve()).pair();
    ends[to].channel.pause();
    for (let index = 0; index < 24; index++) ends[from].channel.send(Buffer.alloc(MiB, index));
    expect(ends[from].channel.bufferedBytes).toBe(24 * MiB);
    // The window is wide enough for several of the frames, and no more leave after those.
    await until(() => expect(ends[from].channel.bufferedBytes).toBeLessThanOrEqual(21 * MiB));
    await sleep(200);
    expect(ends[from].channel.bufferedBytes).toBeGreaterThanOrEqual(17 * MiB);
    expect([ends[to].frames.length, ends[from].drains]).toEqual([0, 0]);

    ends[to].channel.resume();
    await until(() => expect([ends[to].frames.length, ends[from].drains]).toEqual([24, 1]));
    expect(ends[to].frames.map((frame) => frame[0])).toEqual([...Array(24).keys()]);
    expect(ends[from].channel.bufferedBytes).toBe(0);
  });

  it("reports a destroyed channel as an error, once at each end, even to a paused reader", async () => {
    const ends = await (await serve()).pair();
    ends[to].channel.pause();
    ends[from].channel.send(Buffer.alloc(8 * MiB));
    ends[from].channel.destroy();
    ends[from].channel.destroy();
    expect([ends[from].closes, ends[from].channel.bufferedBytes]).toEqual([[], 0]);
    await Promise.all([ends[from].closed, ends[to].closed]);
    expect([ends[from].closes, ends[to].closes]).toEqual([[expect.any(Error)], [expect.any(Error)]]);
  });

  it.each(["sender", "receiver"])("closes only the channel whose frame is over the %s's limit", async (strict) => {
    const side = strict === "sender" ? from : to;
    const { pair } = await serve(side === "server" ? { maxFrameBytes: 1000 } : {});
    const ends = await pair(side === "client" ? { maxFrameBytes: 1000 } : {});
    const other = await pair();
    ends[from].channel.send(Buffer.alloc(1001));

    const error = await ends[side].closed;
    expect(error).toBeInstanceOf(ProtocolError);
    expect(error.message).toMatch(/frame.* larger than .*1000/);
    expect(await Promise.all([ends[from].closed, ends[to].closed])).toEqual([expect.any(Error), expect.any(Error)]);
    other[from].channel.send(Buffer.alloc(1000));
    await until(() => expect(other[to].frames).toHaveLength(1));
  });

  it("closes the channel, not the process, when its owner throws", async () => {
    const ends = await (await serve()).pair();
    ends[to].events.onFrame = () => {
      throw new Error("bad frame");
    };
    ends[from].channel.send(Buffer.of(1));
    expect((await ends[to].closed).message).toContain("bad frame");
  });
});

it("loses nothing in either direction, whichever ends close", async () => {
  const { pair } = await serve();
  const frames = fc.array(fc.uint8Array({ maxLength: 3, max: 3 }), { maxLength: 20 });
  const closers = fc.subarray(["client", "server"], { minLength: 1 });
  await fc.assert(
    fc.asyncProperty(frames, frames, closers, async (up, down, closing) => {
      const ends = await pair();
      for (const frame of up) ends.client.channel.send(frame);
      for (const frame of down) ends.server.channel.send(frame);
      for (const side of closing) ends[side].channel.end();
      expect(await Promise.all([ends.client.closed, ends.server.closed])).toEqual([undefined, undefined]);
      expect(ends.server.frames).toEqual(up.map((frame) => Buffer.from(frame)));
      expect(ends.client.frames).toEqual(down.map((frame) => Buffer.from(frame)));
    }),
    { seed: 1, numRuns: 40 },
  );
});

it("delivers what was sent and ended while still connecting", async () => {
  const { listener, accepted } = await serve();
  const client = dial(`localhost:${listener.port}`);
  client.channel.send(Buffer.of(7));
  client.channel.end();
  expect(await client.closed).toBeUndefined();
  expect(accepted[0].frames).toEqual([Buffer.of(7)]);
});

it("gives each channel its own connection, and takes no proxy from the environment", async () => {
  vi.stubEnv("grpc_proxy", "http://127.0.0.1:1");
  onTestFinished(() => void vi.unstubAllEnvs());
  const { pair } = await serve();
  const [first, second] = [await pair(), await pair()];
  expect(first.server.channel.remoteAddress).toMatch(/^127\.0\.0\.1:\d+$/);
  expect(first.server.channel.remoteAddress).not.toBe(second.server.channel.remoteAddress);
});

const hasIpv6 = Object.values(networkInterfaces()).some((entries) => entries?.some(({ address }) => address === "::1"));
it("listens and connects over IPv6", async ({ skip }) => {
  skip(!hasIpv6, "this machine has no IPv6 loopback address");
  const { listener, pair } = await serve({ host: "::1" });
  const { server } = await pair({}, `[::1]:${listener.port}`);
  expect(server.channel.remoteAddress).toMatch(/^\[::1\]:\d+$/);
});

it("names the address and the remedy when the port is in use", async () => {
  const { listener } = await serve();
  const error = await serve({ port: listener.port }).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(StartupError);
  expect(error.message).toMatch(new RegExp(`127.0.0.1:${listener.port}: the port is in use.*another port`));
});

it("closes its channels and frees the port, and a connection is then refused", async () => {
  const { listener, pair } = await serve();
  const { client, server } = await pair();
  await listener.close();
  expect(server.closes).toEqual([expect.any(Error)]);
  expect(await client.closed).toBeInstanceOf(Error);
  expect(await dial(`127.0.0.1:${listener.port}`).closed).toMatchObject({ code: "ECONNREFUSED" });
  await (await serve({ port: listener.port })).pair();
});

it("does not come back for a refused channel when the address is served again", async () => {
  const { listener } = await serve();
  await listener.close();
  await Promise.all([1, 2, 3].map(() => dial(`127.0.0.1:${listener.port}`).closed));
  const visitors: unknown[] = [];
  const server = createServer((socket) => visitors.push(socket.destroy()));
  onTestFinished(() => void server.close());
  await once(server.listen(listener.port, "127.0.0.1"), "listening");
  // gRPC tries again after about a second.
  await sleep(2_000);
  expect(visitors).toHaveLength(0);
});

it.each(["", "silo", "::1:80", "silo:0", "silo:70000", "http://silo:80"])("refuses the address %j", async (address) => {
  const client = dial(address);
  expect(client.closes).toEqual([]);
  expect((await client.closed).message).toContain('Write "host:port"');
});

it("drops a peer that has fallen silent, at both ends, and keeps one that is only idle", async () => {
  const network = grpcNetwork(impatient);
  const { listener, pair } = await serve({ network });
  const path = await relay(listener.port);
  const idle = await pair({ network });
  const cut = await pair({ network }, path.address);
  cut.server.channel.send(Buffer.of(1));
  await until(() => expect(cut.client.frames).toHaveLength(1));
  path.silence();
  cut.server.channel.send(Buffer.alloc(16 * MiB));
  cut.client.channel.send(Buffer.alloc(16 * MiB));
  expect(await Promise.all([cut.client.closed, cut.server.closed])).toEqual([expect.any(Error), expect.any(Error)]);
  expect([idle.client.closes, idle.server.closes]).toEqual([[], []]);
});

async function muteServer() {
  const server = createServer({ allowHalfOpen: true }, (socket) => onFinish.push(() => socket.destroy()));
  const onFinish: any[] = [() => server.close()];
  onTestFinished(() => onFinish.forEach((close) => close()));
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `127.0.0.1:${(server.address() as any).port}`;
}

it("gives up on a peer that accepts the connection and never answers", async () => {
  const client = dial(await muteServer(), { network: grpcNetwork(impatient) });
  expect((await client.closed).message).toContain("did not answer");
});

it("leaves no socket or timer open, even towards a peer that never answered", async () => {
  const program = `
    import { once } from "node:events";
    import { connect } from "node:net";
    import { grpcNetwork } from ${JSON.stringify(new URL("./index.ts", import.meta.url).href)};
    const network = grpcNetwork();
    const events = { onFrame() {}, onDrain() {}, onClose() {} };
    const listener = await network.listen({ host: "127.0.0.1", port: 0, maxFrameBytes: 9 }, () => events);
    const stranger = connect(listener.port, "127.0.0.1").on("error", () => {}).resume();
    const mute = network.connect({ address: process.argv[1], maxFrameBytes: 9 }, events);
    await new Promise((onDrain) =>
      network.connect({ address: "127.0.0.1:" + listener.port, maxFrameBytes: 9 }, { ...events, onDrain }).send(Buffer.of(1)));
    mute.destroy();
    await Promise.all([listener.close(), new Promise((resolve) => stranger.on("close", resolve))]);
    await once(process, "beforeExit");
    const { libuv } = process.report.getReport();
    console.log(libuv.filter((handle) => handle.type === "tcp").length);`;
  const flags = ["--conditions=quern-source", "--import=tsx", "--input-type=module", "--eval", program];
  const child = spawn(process.execPath, [...flags, await muteServer()], { timeout: 30_000 });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text));
  const [code] = await once(child, "close");
  expect({ code, output }).toEqual({ code: 0, output: "0\n" });
});
