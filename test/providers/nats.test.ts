import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { silentLogger } from "@quern/core/environment";
import type { StreamStore } from "@quern/core/stores";
import { defineStream } from "quern";
import { memory } from "quern/providers/memory";
import { type NatsOptions, nats } from "quern/providers/nats";
import { siloBuilder } from "quern/silo";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { risksOf } from "../../packages/providers/src/nats/setup.ts";
import { grain } from "../runtime/rig.ts";
import { natsOutsider, natsServer, natsServerWith } from "../servers/nats.ts";
import { freePort, type LocalServer, type ServerSource } from "../servers/server.ts";
import { freshName, open } from "./cloud/opening.ts";

const LOG = { serviceId: "bank", provider: "events", partition: 3 };
const ONE = Uint8Array.of(1);

async function own(source: ServerSource): Promise<LocalServer> {
  const server = await source.startLocal();
  onTestFinished(() => server.stop());
  return server;
}

async function fill(streams: StreamStore, log: typeof LOG, count: number, data: Uint8Array = ONE): Promise<number[]> {
  const positions: number[] = [];
  for (let { next } = await streams.bounds(log); positions.length < count; next = (positions.at(-1) as number) + 1) {
    positions.push((await streams.append(log, next, data)) as number);
  }
  return positions;
}

async function positionsIn(streams: StreamStore, log: typeof LOG): Promise<number[]> {
  const positions: number[] = [];
  for (let from = 0; ; ) {
    const { entries, next } = await streams.read(log, from, 32);
    if (next === from) return positions;
    positions.push(...entries.map(({ position }) => position));
    from = next;
  }
}

it.each<[NatsOptions, string]>([
  [{}, 'Give one of "servers", "client"'],
  [{ servers: [] }, "must name a server"],
  [{ servers: ["nats://ann:hunter2@127.0.0.1"] }, 'Sign in with "user" and "password"'],
  [{ servers: ["127.0.0.1"], user: "ann" }, "go together"],
  [{ servers: ["127.0.0.1"], token: "hunter2", credentials: "x" }, "cannot be given together"],
  [{ servers: ["127.0.0.1"], stream: "a.b" }, "1 to 64 letters"],
  [{ servers: ["127.0.0.1"], replicas: 6 }, "from 1 to 5"],
  [{ client: {} }, "must be a NatsConnection"],
])("refuses the options %j", (options, fault) => {
  expect(() => nats(options)).toThrow(fault);
  expect(() => nats(options)).not.toThrow("hunter2");
});

it("knows which clusters can lose events", () => {
  const risks = (num_replicas: number, version: string) =>
    risksOf({ storage: "file", num_replicas }, { version, cluster: "east" });
  expect(risks(1, "2.10.0")).toEqual([expect.stringContaining("3 replicas")]);
  expect(risks(3, "2.9.3")).toEqual([expect.stringContaining("2.9.21 or later")]);
  expect([...risks(3, "2.9.21"), ...risks(3, "2.10.1")]).toEqual([]);
});

describe.runIf(natsServer.availableLocally())("nats", () => {
  let server: LocalServer;
  beforeAll(async () => void (server = await natsServer.startLocal()));
  afterAll(() => server?.stop());
  const fresh = async (options: NatsOptions = {}) =>
    (await open(nats({ servers: [server.url], stream: freshName(), ...options }))).streams;

  it("takes one of many appends that race, from silos that set up at once", async () => {
    const stream = freshName();
    const stores = await Promise.all(Array.from({ length: 8 }, () => fresh({ stream })));
    for (let next = 0, round = 0; round < 20; round++) {
      const won = (await Promise.all(stores.map((store) => store.append(LOG, next, ONE)))).filter(Boolean);
      expect(won).toHaveLength(1);
      next = (won[0] as number) + 1;
    }
  });

  it("refuses a former owner's append after everything is trimmed", async () => {
    const streams = await fresh();
    await fill(streams, LOG, 3);
    await streams.trim(LOG, 1_000);
    expect([await streams.append(LOG, 0, ONE), await streams.append(LOG, 3, ONE)]).toEqual([undefined, undefined]);
    expect(await streams.bounds(LOG)).toEqual({ first: 3, next: 4 });
  });

  it("trims exactly, and only its own log, across the server's blocks", async () => {
    const streams = await fresh();
    const other = { ...LOG, partition: 30 };
    const [ours, theirs]: [number[], number[]] = [[], []];
    for (let round = 0; round < 24; round++) {
      ours.push(...(await fill(streams, LOG, 1, new Uint8Array(20))));
      theirs.push(...(await fill(streams, other, 1, new Uint8Array(streams.maxEntryBytes))));
    }
    for (const before of [0, 1, 2, 3, 17, 18, 4, 40]) {
      await streams.trim(LOG, before);
      ours.splice(
        0,
        ours.findIndex((position) => position >= before),
      );
      expect(await positionsIn(streams, LOG)).toEqual(ours);
    }
    expect(await positionsIn(streams, other)).toEqual(theirs);
    expect((await streams.read(other, 0, 32)).entries).toHaveLength(5);
    // Other logs' entries come before its first, and are not taken for ones that it has lost.
    expect((await streams.bounds(other)).first).toBe(0);
  });

  it("keeps 1,024 logs apart", async () => {
    const streams = await fresh();
    const logs = Array.from({ length: 1_024 }, (_, partition) => ({ ...LOG, partition }));
    const written = await Promise.all(logs.map((log) => fill(streams, log, 3)));
    await Promise.all(logs.map((log, index) => streams.trim(log, written[index]?.[1] as number)));
    expect(await Promise.all(logs.map((log) => positionsIn(streams, log)))).toEqual(written.map((all) => all.slice(1)));
  });

  it.each([
    [{ max_age: 3_600e9 }, "no max_age"],
    [{ max_msgs_per_subject: 5 }, "no max_msgs_per_subject"],
    [{ max_bytes: 1e6 }, 'discard policy must be "new"'],
    [{ retention: "workqueue" }, 'retention must be "limits"'],
    [{ deny_purge: true }, "allow purging"],
    [{ max_msg_size: 1_000 }, "at least 16384"],
    [{ subjects: ["elsewhere"] as string[] }, "subjects must include"],
  ] as const)("refuses a stream with %j", async (config, fault) => {
    const stream = freshName();
    const { manager } = await natsOutsider(server.url);
    await manager.streams.add({ name: stream, subjects: [`${stream}.>`], ...config });
    await expect(fresh({ stream })).rejects.toThrow(fault);
  });

  it("warns of a stream in memory, and says so when a stream is full or deleted", async () => {
    const [stream, warn] = [freshName(), vi.fn()];
    const { manager } = await natsOutsider(server.url);
    await manager.streams.add({
      name: stream,
      subjects: [`${stream}.>`],
      storage: "memory",
      max_msgs: 2,
      discard: "new",
    });
    const { streams } = await open(nats({ servers: [server.url], stream }), { log: { ...silentLogger, warn } });
    expect(warn.mock.calls).toEqual([[{}, expect.stringContaining("kept in memory")]]);
    await expect(fill(streams, LOG, 3)).rejects.toThrow("maximum messages exceeded");
    await manager.streams.delete(stream);
    await expect(streams.append(LOG, 3, ONE)).rejects.toThrow("the stream still exists");
    await expect(streams.read(LOG, 0, 1)).rejects.toThrow("stream not found");
  });

  it("creates nothing without setUp, and leaves the application's connection open", async () => {
    await expect(fresh({ setUp: false })).rejects.toThrow("does not exist");
    const { client } = await natsOutsider(server.url);
    const opened = await open(nats({ client, stream: freshName() }));
    expect(await fill(opened.streams, LOG, 1)).toEqual([1]);
    await opened.close();
    await expect(opened.streams.bounds(LOG)).rejects.toThrow("has been closed");
    expect(client.isClosed()).toBe(false);
  });

  it("says what is wrong with a server that is absent, lacks JetStream or lacks TLS", async () => {
    await expect(fresh({ servers: [`127.0.0.1:${await freePort()}`] })).rejects.toThrow("Check that the server runs");
    const plain = await own(natsServerWith("", { jetStream: false }));
    await expect(fresh({ servers: [plain.url] })).rejects.toThrow("--jetstream");
    await expect(fresh({ servers: [server.url.replace("nats:", "tls:")] })).rejects.toThrow(/cannot be used: .*tls/);
  });

  it("signs in, and keeps to the server's max_payload", async () => {
    const { url } = await own(natsServerWith("max_payload: 65536\nauthorization { user: ann, password: right }"));
    await expect(fresh({ servers: [url], user: "ann", password: "wrong" })).rejects.toThrow("Authorization Violation");
    const streams = await fresh({ servers: [url], user: "ann", password: "right" });
    expect(await fill(streams, LOG, 1, new Uint8Array(streams.maxEntryBytes))).toEqual([1]);
  });

  it("uses TLS with a private authority and a token, and refuses a certificate that it cannot trust", async () => {
    const folder = mkdtempSync(join(tmpdir(), "quern-nats-"));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const [cert, key] = [join(folder, "cert.pem"), join(folder, "key.pem")];
    const request =
      "req -x509 -newkey rsa:2048 -nodes -subj /CN=nats -addext subjectAltName=DNS:localhost,IP:127.0.0.1";
    execFileSync("openssl", [...request.split(" "), "-out", cert, "-keyout", key], { stdio: "pipe" });
    const { url } = await own(
      natsServerWith(`tls { cert_file: "${cert}", key_file: "${key}" }\nauthorization { token: right }`),
    );
    await expect(fresh({ servers: [url], token: "right", tls: true })).rejects.toThrow("certificate");
    const streams = await fresh({ servers: [url], token: "right", tls: { ca: readFileSync(cert, "utf8") } });
    expect(await fill(streams, LOG, 1)).toEqual([1]);
  });

  it("gives up on a frozen server, and goes on when it thaws", async () => {
    const frozen = await own(natsServer);
    const streams = await fresh({ servers: [frozen.url], requestTimeoutMs: 1_500 });
    frozen.freeze();
    await expect(streams.append(LOG, 0, ONE)).rejects.toThrow("no answer in 1500 ms");
    frozen.thaw();
    await vi.waitFor(async () => expect(await positionsIn(streams, LOG)).toEqual([1]), 20_000);
    expect(await streams.append(LOG, 0, ONE)).toBeUndefined();
  });

  it("keeps every acknowledged entry through kill -9 under load", async () => {
    const victim = await own(natsServer);
    const streams = await fresh({ servers: [victim.url], requestTimeoutMs: 2_000 });
    const logs = Array.from({ length: 8 }, (_, partition) => ({ log: { ...LOG, partition }, kept: [] as number[] }));
    for (let round = 1; round <= 3; round++) {
      let count = 0;
      const writing = Promise.allSettled(
        logs.map(async ({ log, kept }) => {
          for (;;) {
            kept.push(...(await fill(streams, log, 1, new Uint8Array(9_000))));
            if (++count % 50 !== 0 || kept.length < 9) continue;
            kept.splice(0, 5);
            await streams.trim(log, kept[0] as number);
          }
        }),
      );
      await vi.waitFor(() => expect(count).toBeGreaterThan(500), 30_000);
      await victim.crash();
      await writing;
      await victim.start();
      await vi.waitFor(() => streams.bounds(LOG), 20_000);
      for (const { log, kept } of logs) {
        const found = await positionsIn(streams, log);
        expect(found).toEqual(expect.arrayContaining(kept));
        expect((await streams.bounds(log)).next).toBe((found.at(-1) as number) + 1);
      }
    }
  });

  it("makes three copies on a cluster, and keeps its entries when the leader is killed", async () => {
    const ports = [await freePort(), await freePort(), await freePort()];
    const routes = ports.map((port) => `"nats://127.0.0.1:${port}"`).join();
    const configurationOf = (port: number) =>
      `server_name: n${port}\ncluster { name: east, listen: "127.0.0.1:${port}", routes: [${routes}] }`;
    const nodes = await Promise.all(ports.map((port) => own(natsServerWith(configurationOf(port)))));
    const servers = nodes.map(({ url }) => url);
    const streams = await vi.waitFor(() => fresh({ servers, stream: "events", requestTimeoutMs: 2_000 }), 25_000);
    const kept = await fill(streams, LOG, 50);
    const { config, cluster } = await (await natsOutsider(servers[0] as string)).manager.streams.info("events");
    expect(config.num_replicas).toBe(3);

    await nodes[ports.findIndex((port) => `n${port}` === cluster?.leader)]?.crash();
    await vi.waitFor(() => streams.bounds(LOG), 25_000);
    expect(await streams.append(LOG, 50, ONE)).toBeUndefined();
    kept.push(...(await fill(streams, LOG, 5)));
    await streams.trim(LOG, 11);
    expect(await positionsIn(streams, LOG)).toEqual(kept.slice(10));
  });

  it.each(["crash", "restart"] as const)("delivers each event once and in order across a server's %s", async (how) => {
    const victim = await own(natsServer);
    const [Orders, seen] = [defineStream<number>("orders", { provider: "events" }), [] as number[]];
    const Reader = grain(
      "Reader",
      {},
      ({ context }) => ({ onActivate: () => context.onStream(Orders, (event) => void seen.push(event)) }),
      { implicitStreams: [Orders] },
    );
    const silo = await Reader.add(siloBuilder({ serviceId: "shop", logLevel: "silent" }))
      .addStorage("default", memory())
      .addStreams("events", nats({ servers: [victim.url], requestTimeoutMs: 2_000 }))
      .start();
    onTestFinished(() => silo.stop());
    const orders = silo.getStream(Orders, "eu");
    for (const event of [1, 2]) await orders.publish(event);
    await victim.crash(how === "crash" ? "SIGKILL" : "SIGINT");
    await expect(orders.publish(0)).rejects.toThrow("NATS");
    await victim.start();
    await vi.waitFor(() => orders.publish(3), 20_000);
    await vi.waitFor(() => expect(seen).toEqual([1, 2, 3]), 20_000);
    expect((await orders.events({ from: "start" })[Symbol.asyncIterator]().next()).value.event).toBe(1);
  });
});
