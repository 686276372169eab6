import { grpcNetwork } from "@quern/client/transport/grpc";
import { packWire } from "@quern/core/codec";
import fc from "fast-check";
import { ConfigError, serviceToken, StartupError } from "quern";
import { clientBuilder } from "quern/client";
import { siloBuilder } from "quern/silo";
import { describe, expect, it, onTestFinished } from "vitest";
import { failure, grain } from "./rig.ts";

const Mailer = serviceToken<{ name: string }>("Mailer");
const told: number[] = [];
const Echo = grain("Echo", { echo: {}, mailer: {}, tell: { oneWay: true } }, ({ context }) => ({
  echo: async (value: unknown) => value,
  mailer: async () => context.service(Mailer).name,
  tell: async (number: number) => told.push(number),
}));

async function realSilo(options = {}) {
  const silo = await Echo.add(siloBuilder({ logLevel: "silent", ...options })).start();
  onTestFinished(() => silo.stop());
  return silo;
}

async function realClient(address: string, options = {}) {
  const client = await clientBuilder({ gateways: [address], ...options }).connect();
  onTestFinished(() => client.close());
  return client;
}

describe("a silo's lifecycle", () => {
  function staged(log: string[]) {
    const builder = Echo.add(siloBuilder({ logLevel: "silent" }));
    for (const stage of ["active", "providers", "application"] as const) {
      builder.addLifecycleParticipant({
        name: stage,
        stage,
        start: () => log.push(`+${stage}`),
        stop: () => log.push(`-${stage}`),
      });
    }
    return builder;
  }

  it("starts by stage, runs the startup tasks, and stops in reverse", async () => {
    const log: string[] = [];
    const silo = await staged(log)
      .addService(Mailer, () => ({ name: "smtp", [Symbol.dispose]: () => log.push("disposed") }))
      .addStartupTask(async (started) => log.push(await started.getGrain(Echo.contract, "a").mailer()))
      .start();
    await Promise.all([silo.stop(), silo.stop(), silo.closed]);
    expect(log.join(" ")).toBe("+providers +application +active smtp -active -application disposed -providers");
    expect(await failure(silo.getGrain(Echo.contract, "a").echo(1))).toMatchObject({ outcome: "not-executed" });
  });

  it("unwinds a failed start", async () => {
    const log: string[] = [];
    const error = await failure(
      staged(log)
        .addStartupTask(() => Promise.reject(new Error("no")))
        .start(),
    );
    expect(error).toBeInstanceOf(StartupError);
    expect(log.join(" ")).toBe("+providers +application +active -active -application -providers");
  });

  it("says that a port is in use", async () => {
    const port = Number((await realSilo()).address.split(":")[1]);
    await expect(siloBuilder({ port }).start()).rejects.toThrow(/the port is in use/);
  });

  it("checks options before anything starts", async () => {
    expect(() => siloBuilder({ clusterID: "a" } as any)).toThrow(/Did you mean "clusterId"/);
    expect(() => siloBuilder({ port: 70_000 })).toThrow(/"port" must be a whole number from 0 to 65535/);
    expect(() => Echo.add(Echo.add(siloBuilder()))).toThrow(ConfigError);
    await expect(siloBuilder({ host: "192.0.2.1" }).start()).rejects.toThrow(/insecureAllowPlaintext/);
    await expect(clientBuilder().connect()).rejects.toThrow(/gateways/);
  });

  it("delivers the one-way calls made before a close or a stop", async () => {
    const silo = await realSilo();
    const client = await realClient(silo.address);
    await client.getGrain(Echo.contract, "a").tell(1);
    await client.close();
    await silo.getGrain(Echo.contract, "b").tell(2);
    await silo.stop();
    expect(told).toEqual([1, 2]);
  });

  it("lets timers fire while local calls keep feeding each other", async () => {
    const ref = (await realSilo()).getGrain(Echo.contract, "a");
    let hasFired = false;
    setTimeout(() => (hasFired = true), 1);
    let calls = 0;
    while (!hasFired && calls < 5_000_000) calls = await ref.echo(calls + 1);
    expect(hasFired).toBe(true);
  });
});

describe("a silo's port", () => {
  const hello = { quern: { min: 1, max: 1 }, clusterId: "default", role: "client", id: "raw", maxMessageBytes: 1e6 };

  /** Sends a hello and then frames, and gives what came back before the silo or we closed the connection. */
  function converse(address: string, first: Uint8Array, frames: Uint8Array[], hangsUpAt?: RegExp): Promise<string> {
    return new Promise((resolve) => {
      let heard = "";
      const channel = grpcNetwork().connect(
        { address, maxFrameBytes: 1e8 },
        {
          onFrame(frame) {
            if (heard === "") for (const each of frames) channel.send(each);
            heard += Buffer.from(frame).toString("latin1");
            if (hangsUpAt?.test(heard)) channel.end();
          },
          onDrain() {},
          onClose: () => resolve(heard),
        },
      );
      channel.send(first);
    });
  }

  it("tells a client of another cluster so at once", async () => {
    const { address } = await realSilo({ clusterId: "prod" });
    const error = await failure(realClient(address, { clusterId: "test", connectTimeoutMs: 600_000 }));
    expect(error).toMatchObject({ code: "PROTOCOL", message: expect.stringContaining('"prod", not "test"') });
  });

  it("agrees on a wire version with a later release, or says why not", async () => {
    const { address } = await realSilo();
    expect(await converse(address, packWire({ ...hello, quern: { min: 1, max: 9 }, novel: 1 }), [], /./)).toContain(
      "maxMessageBytes",
    );
    expect(await converse(address, packWire({ ...hello, quern: { min: 2, max: 9 } }), [])).toContain(
      "Upgrade the older",
    );
  });

  it("closes a connection that sends a malformed or oversized frame, and harms no other", async () => {
    const { address } = await realSilo({ limits: { maxMessageBytes: 1_024 } });
    const ref = (await realClient(address)).getGrain(Echo.contract, "a");
    expect(await converse(address, Buffer.from("GET /"), [])).toContain("not a Quern handshake");
    for (const frame of [Buffer.from([0xc1]), packWire([99]), packWire([1, 1, 0, "key", []]), new Uint8Array(5e6)]) {
      await converse(address, packWire(hello), [frame]);
      expect(await ref.echo(1)).toBe(1);
    }
  });

  it("keeps the endpoints of silos from clients", async () => {
    const { address } = await realSilo();
    const heard = await converse(
      address,
      packWire(hello),
      [packWire([7, 1, "directory.register", {}])],
      /Only silos may use/,
    );
    expect(heard).toContain("ACCESS_DENIED");
  });

  it("survives any list of messages", async () => {
    const { address } = await realSilo();
    const ref = (await realClient(address)).getGrain(Echo.contract, "a");
    const field = fc.oneof(
      fc.integer({ min: -1, max: 12 }),
      fc.constantFrom("Echo", "echo", "a", [], { context: 1 }),
      fc.jsonValue({ maxDepth: 2 }),
    );
    const lengths = [2, 4, 6, 3, 6, 1, 4, 3, 3, 0, 0, 0];
    const message = fc
      .nat(11)
      .chain((kind) =>
        fc.array(field, { minLength: lengths[kind]!, maxLength: lengths[kind]! }).map((fields) => [kind, ...fields]),
      );
    const call = fc
      .tuple(fc.nat(7), field, field, field)
      .map(([flags, args, chain, headers]) => [2, 1, flags, "a", args, chain, headers]);
    await fc.assert(
      fc.asyncProperty(fc.array(fc.oneof(message, call), { maxLength: 4 }), async (messages) => {
        await converse(address, packWire(hello), [packWire([6, 0, "Echo", "echo", 1, ...messages.flat()])], /./);
        expect(await ref.echo(1)).toBe(1);
      }),
      { seed: 1, numRuns: 150 },
    );
  });
});
