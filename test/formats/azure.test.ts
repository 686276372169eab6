import { TableClient, type TableEntity } from "@azure/data-tables";
import { ContainerClient } from "@azure/storage-blob";
import { QueueClient } from "@azure/storage-queue";
import { azureBlobs } from "quern/providers/azure-blobs";
import { azureQueues } from "quern/providers/azure-queues";
import { azureTables } from "quern/providers/azure-tables";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { freshName, open } from "../providers/cloud/opening.ts";
import { azuriteBlobs, azuriteConnectionString, azuriteQueues, azuriteTables } from "../servers/azurite.ts";
import type { ServerSource, TestServer } from "../servers/server.ts";
import { ADDRESS, BYTES, expectStoredState, fixtureRows, LOG, TEXT } from "./cloud-contents.ts";
import { expectStoredRows } from "./stored-rows.ts";

/** Runs until the test ends. */
async function connectionStringOf(source: ServerSource): Promise<string> {
  const server = await source.start();
  onTestFinished(() => server.stop());
  return azuriteConnectionString(server.url);
}

describe.runIf(azuriteTables.available())("an Azure table of schema version 1", () => {
  const table = freshName();
  let server: TestServer;
  beforeAll(async () => {
    server = await azuriteTables.start();
    const options = { allowInsecureConnection: true };
    const client = TableClient.fromConnectionString(azuriteConnectionString(server.url), table, options);
    await client.createTable();
    const entities = ["azure-tables-schema-1.json", "azure-tables-rows-1.json"].flatMap(fixtureRows<TableEntity>);
    for (const entity of entities) await client.createEntity(entity);
  });
  afterAll(() => server?.stop());

  const openTable = () =>
    open(azureTables({ connectionString: azuriteConnectionString(server.url), table, setUp: false }));

  it("gives its state", async () => {
    await expectStoredState((await openTable()).state);
  });

  it("gives its rows, and changes them", async () => {
    await expectStoredRows((await openTable()).state);
  });

  it("gives a record that is spread over two properties", async () => {
    const { state } = await openTable();
    expect((await state.read({ ...ADDRESS, serviceId: "large" }))?.data).toBe(`${"x".repeat(32_767)}😀.`);
  });

  it("gives its membership table, and changes it", async () => {
    const { membership } = await openTable();
    const live = { siloId: "silo@1", ended: false, data: "{}", heartbeats: 1 };
    const ended = { siloId: "silo@2", ended: true, data: TEXT, heartbeats: 0 };
    expect(await membership.read("main")).toEqual({ version: 2, rows: [live, ended] });
    expect(await membership.heartbeat("main", "silo@1")).toBe(2);
    expect(await membership.update("main", 2, { put: live, remove: ["silo@2"] })).toBe(true);
    expect(await membership.read("main")).toEqual({ version: 3, rows: [{ ...live, heartbeats: 2 }] });
  });

  it("gives its reminders, and removes both rows of one", async () => {
    const { reminders } = await openTable();
    const reminder = { ...ADDRESS, partition: 5, dueAt: 1_900_000_000_000, etag: "tag", data: BYTES };
    const due = () => reminders.due({ serviceId: "shop", partitions: [5], before: 2e12, limit: 9 });
    expect([await reminders.list(reminder), await due()]).toEqual([[reminder], [reminder]]);
    expect(await reminders.remove(reminder, "tag")).toBe(true);
    expect([await reminders.list(reminder), await due()]).toEqual([[], []]);
  });

  it("gives its journals and streams, and appends to them", async () => {
    const { journals, streams } = await openTable();
    expect(await journals.bounds(ADDRESS)).toEqual({ version: 2, truncated: 1 });
    expect(await journals.read(ADDRESS, 1, 2)).toEqual([{ version: 2, data: BYTES }]);
    expect(await journals.readSnapshot(ADDRESS)).toEqual({ version: 1, data: BYTES });
    expect(await streams.read(LOG, 0, 9)).toEqual({ entries: [{ position: 0, data: BYTES }], next: 1 });
    expect([await journals.append(ADDRESS, 2, [BYTES]), await streams.append(LOG, 1, BYTES)]).toEqual([true, 1]);
  });
});

interface StoredBlob {
  readonly name: string;
  readonly contentType: string;
  readonly metadata: Record<string, string>;
  readonly base64: string;
}

describe.runIf(azuriteBlobs.available())("an Azure container of schema version 1", () => {
  it("gives its state", async () => {
    const [connectionString, container] = [await connectionStringOf(azuriteBlobs), freshName()];
    const client = new ContainerClient(connectionString, container);
    await client.create();
    for (const { name, contentType, metadata, base64 } of fixtureRows<StoredBlob>("azure-blobs-schema-1.json")) {
      const body = Buffer.from(base64, "base64");
      await client.uploadBlockBlob(name, body, body.length, {
        metadata,
        blobHTTPHeaders: { blobContentType: contentType },
      });
    }
    await expectStoredState((await open(azureBlobs({ connectionString, container, setUp: false }))).state);
  });
});

describe.runIf(azuriteQueues.available())("Azure queues of layout 1", () => {
  it("give each partition its messages", async () => {
    const connectionString = await connectionStringOf(azuriteQueues);
    for (const { queue, text } of fixtureRows<{ queue: string; text: string }>("azure-queues-1.json")) {
      const client = new QueueClient(connectionString, queue);
      await client.create();
      await client.clearMessages();
      await client.sendMessage(text);
    }
    const { streams } = await open(azureQueues({ connectionString }));
    expect((await streams.read(LOG, 0, 9)).entries).toEqual([{ position: 0, data: BYTES }]);
    expect((await streams.read({ ...LOG, partition: 1 }, 0, 9)).entries).toEqual([
      { position: 0, data: Uint8Array.of(1) },
    ]);
  });
});
