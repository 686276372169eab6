import { QueueServiceClient } from "@azure/storage-queue";
import { azureQueueSink, azureQueueSource } from "quern/providers/azure-queues";
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { azuriteConnectionString, azuriteQueues } from "../../servers/azurite.ts";
import type { TestServer } from "../../servers/server.ts";
import { freshName } from "../cloud/opening.ts";
import { connected, EVERY_BYTE, LIMITS, numbers, outgoing, textsOf } from "./connecting.ts";

const TEXTS = ['{"a":"<é & 😀>"}', "  padded\ttext ", "007", "true", "abcd"];

describe.runIf(azuriteQueues.available())("an Azure queue as the outside world", () => {
  let server: TestServer;
  beforeAll(async () => void (server = await azuriteQueues.start()));
  afterAll(() => server?.stop());

  async function foreign(texts: readonly string[] = []) {
    const access = { connectionString: azuriteConnectionString(server.url), queue: freshName() };
    const client = QueueServiceClient.fromConnectionString(access.connectionString).getQueueClient(access.queue);
    await client.create();
    for (const text of texts) await client.sendMessage(text);
    return { access, client };
  }

  it("reads plain text as it is, even where it looks like base64", async () => {
    const { access } = await foreign([...TEXTS, ""]);
    const opened = await connected(azureQueueSource({ ...access, encoding: "text" }));
    expect(textsOf(await opened.receive(LIMITS))).toEqual([...TEXTS, ""]);
  });

  it("decodes base64, and keeps the bytes of a message that is not", async () => {
    const { access } = await foreign([Buffer.from(EVERY_BYTE).toString("base64"), '{"plain":1}', "A".repeat(65_536)]);
    const opened = await connected(azureQueueSource({ ...access, encoding: "base64" }));
    expect(await opened.receive(LIMITS)).toMatchObject([
      { data: EVERY_BYTE, headers: { encoding: "base64" }, timestamp: expect.closeTo(Date.now(), -5) },
      { data: new TextEncoder().encode('{"plain":1}'), headers: { encoding: "text" } },
      { data: new Uint8Array(48 * 1024) },
    ]);
  });

  it("gives again under its id what was not acknowledged, and rejects a stale receipt", async () => {
    const { access, client } = await foreign(numbers(40));
    const opened = await connected(azureQueueSource({ ...access, encoding: "text", visibilityMs: 3_000 }));
    const [all, rest] = [await opened.receive(LIMITS), await opened.receive(LIMITS)];
    expect([all.length, rest.length]).toEqual([32, 8]);
    await opened.acknowledge([...all.slice(1), ...rest]);
    const again = await vi.waitUntil(async () => (await opened.receive(LIMITS))[0], 20_000);
    expect(again.id).toBe(all[0]?.id);
    await expect(opened.acknowledge(all.slice(0, 1))).rejects.toThrow(access.queue);
    await opened.acknowledge([again]);
    expect((await client.getProperties()).approximateMessagesCount).toBe(0);
  });

  it("writes text and base64 that never expire, and refuses bytes that text would garble", async () => {
    const { access, client } = await foreign();
    const text = await connected(azureQueueSink({ ...access, encoding: "text" }));
    await text.write(
      TEXTS.map((each) => outgoing(each)),
      LIMITS,
    );
    for (const data of [Uint8Array.of(255), Uint8Array.of(0), Buffer.from("two\nlines")]) {
      await expect(text.write([outgoing("7", { data })], LIMITS)).rejects.toThrow('encoding "base64"');
    }
    const sink = azureQueueSink({ ...access, encoding: "base64" });
    const largest = new Uint8Array(sink.maxMessageBytes as number).fill(255);
    await (await connected(sink)).write([outgoing("8", { data: largest })], LIMITS);
    const { receivedMessageItems: items } = await client.receiveMessages({ numberOfMessages: 32 });
    expect(items.map(({ messageText }) => messageText)).toEqual([...TEXTS, Buffer.from(largest).toString("base64")]);
    expect(items[0]?.expiresOn.getUTCFullYear()).toBe(9999);
  });

  it("says that a queue is missing, or that the encoding is", async () => {
    const access = { connectionString: azuriteConnectionString(server.url), queue: "typo", encoding: "text" } as const;
    await expect((await connected(azureQueueSource(access))).receive(LIMITS)).rejects.toThrow('"typo" does not exist');
    const sink = await connected(azureQueueSink(access));
    await expect(sink.write([outgoing("1")], LIMITS)).rejects.toThrow('"typo" does not exist');
    expect(() => azureQueueSource({ ...access, encoding: undefined as never })).toThrow('"base64" or "text"');
  });
});
