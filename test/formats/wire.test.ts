import { on } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { Endpoints } from "@quern/client/transport/links";
import { Client, credentials } from "@grpc/grpc-js";
import { Packr } from "msgpackr";
import { grainInterface, requestContext } from "quern";
import { siloBuilder } from "quern/silo";
import { expect, it, onTestFinished, vi } from "vitest";
import { watchWire } from "./wire-shapes.ts";
import { tour } from "./wire-tour.ts";

const packr = new Packr({ useRecords: false, variableMapSize: true });
const Echo = grainInterface<Record<string, any>>("Echo", { methods: { say: {} } as never });
const say = async (word: unknown) =>
  word === "no" ? Promise.reject(new RangeError("No.")) : [word, requestContext.get("tenant")];

/** An answer may gain plain fields at the end of an object, since an older peer ignores them. */
function extending(pinned: string): (seen: string) => boolean {
  const [question, answer] = pinned.replace(/[$.*+?^()[\]{}|\\]/g, "\\$&").split(" -> ");
  const pattern = new RegExp(`^${question} -> ${answer?.replaceAll("\\}", "(, \\w+: \\w+)*\\}")}$`);
  return (seen) => pattern.test(seen);
}

/** The first release ignores the header `delivery`, and items at the end of a `sequence` and of a batch's arguments. */
function withoutAdditions(seen: string): string {
  return seen
    .replace(" undefined {delivery: boolean} ->", " ->")
    .replace(", delivery: boolean} ->", "} ->")
    .replace(/(sequence: \[text, number)[^\]]*/, "$1")
    .replace(/(\$event .*\.\.\.\], boolean)[^\]]*/, "$1");
}

// These frames are literal, so that a change to the wire cannot pass by changing both ends alike.
it("serves a client that speaks version 1 of the wire", async () => {
  await using silo = await siloBuilder()
    .addGrainFactory(Echo, () => ({ say }))
    .start();
  const client = new Client(silo.address, credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
  const stream = client.makeBidiStreamRequest(
    "/quern.v1.Transport/Exchange",
    (frame: Buffer) => frame,
    (bytes) => packr.unpack(bytes),
  );
  stream.on("error", () => {});
  onTestFinished(() => client.close());
  const frames = on(stream, "data");
  const next = async () => (await frames.next()).value[0];
  function exchange(frame: unknown) {
    stream.write(packr.pack(frame));
    return next();
  }

  const hello = { quern: { min: 1, max: 1 }, clusterId: "default", role: "client", id: "old", maxMessageBytes: 1024 };
  expect(await exchange(hello)).toMatchObject({ quern: 1, id: expect.stringContaining(silo.address) });
  expect(await next()).toMatchObject([7, 0, "cluster.news", { dead: [], silos: [{ isActive: true }] }]);
  const date = { $: "date", value: 0 };
  expect(await exchange([6, 0, "Echo", "say", 1, 1, 1, 0, "key", [date]])).toEqual([0, 1, [date, undefined]]);
  expect(await exchange([2, 2, 0, "key", ["hi"], undefined, { context: { tenant: "acme" } }])).toEqual([
    0,
    2,
    ["hi", "acme"],
  ]);
  expect(await exchange([1, 3, 0, "key", ["no"]])).toMatchObject([
    3,
    3,
    true,
    { $: "error", name: "RangeError", message: "No." },
  ]);
  expect(await exchange([9])).toEqual([10]);
  stream.cancel();
});

it("still lays out each exchange between silos, and with clients, as version 1 does", async () => {
  const fixtures = new URL("fixtures/", import.meta.url);
  const pinned = readdirSync(fixtures)
    .filter((name) => /^wire-1.*\.txt$/.test(name))
    .flatMap((name) => readFileSync(new URL(name, fixtures), "utf8").trim().split("\n"))
    // A partition no longer has these states, and a silo ignores the parts of a parcel that it has not opened.
    .filter((line) => !line.includes("parcel: {state $streams:default letters"));
  const handle = vi.spyOn(Endpoints.prototype, "handle");
  const seen = watchWire();
  const unseen = () => {
    const layouts = [...seen].flatMap((line) => [line, withoutAdditions(line)]);
    return pinned.filter((line) => !layouts.some(extending(line)) && !seen.has(line));
  };
  // Some exchanges happen only where grains land on certain silos.
  for (let seed = 1; seed <= 12 && unseen().length > 0; seed++) await tour(seed);
  expect(unseen()).toEqual([]);

  const pinnedNames = new Set(pinned.map((line) => line.split(" ")[1]));
  expect(handle.mock.calls.map(([name]) => name).filter((name) => !pinnedNames.has(name))).toEqual([]);
});
