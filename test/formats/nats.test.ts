import { headers as newHeaders } from "@nats-io/transport-node";
import { nats } from "quern/providers/nats";
import { describe, expect, it, onTestFinished } from "vitest";
import { packPosition, unpackPosition } from "../../packages/providers/src/nats/position.ts";
import { open } from "../providers/cloud/opening.ts";
import { natsOutsider, natsServer } from "../servers/nats.ts";
import { BYTES, fixtureRows, LOG } from "./cloud-contents.ts";

interface StoredMessage {
  readonly subject: string;
  readonly headers: Record<string, string>;
  readonly base64: string;
}

async function restore(messages: readonly StoredMessage[]) {
  const server = await natsServer.startLocal();
  onTestFinished(() => server.stop());
  const { manager } = await natsOutsider(server.url);
  await manager.streams.add({ name: "quern-streams", subjects: ["quern-streams.>"] });
  for (const { subject, headers, base64 } of messages) {
    const packed = newHeaders();
    for (const [name, value] of Object.entries(headers)) packed.set(name, value);
    await manager.jetstream().publish(subject, Buffer.from(base64, "base64"), { headers: packed });
  }
  return (await open(nats({ servers: [server.url] }))).streams;
}

it("keeps a source's position as a sequence and a time", () => {
  const position = { sequence: 42, timeMs: 1_700_000_000_000 };
  expect([packPosition(position), unpackPosition("42@1700000000000")]).toEqual(["42@1700000000000", position]);
});

describe.runIf(natsServer.availableLocally())("a NATS stream of layout 1", () => {
  it("gives each log its own entries, and goes on from them", async () => {
    const streams = await restore(fixtureRows("nats-1.json"));
    expect(await streams.read(LOG, 3, 9)).toEqual({ entries: [{ position: 4, data: BYTES }], next: 5 });
    expect(await streams.bounds({ ...LOG, partition: 1023 })).toEqual({ first: 0, next: 2 });
    expect((await streams.read({ ...LOG, serviceId: "shop.eu" }, 0, 9)).entries).toEqual([
      { position: 3, data: Uint8Array.of(3) },
    ]);
    await streams.trim(LOG, 4);
    expect(await streams.append(LOG, 5, BYTES)).toBe(5);
    expect(await streams.bounds(LOG)).toEqual({ first: 3, next: 6 });
  });

  it("refuses a later layout, and leaves it as it is", async () => {
    const streams = await restore([
      { subject: "quern-streams.shop.events.5", headers: { "Quern-Layout": "2" }, base64: "" },
    ]);
    await expect(streams.trim(LOG, 9)).rejects.toThrow("from a later release");
    await expect(streams.read(LOG, 0, 9)).rejects.toThrow("from a later release");
  });
});
