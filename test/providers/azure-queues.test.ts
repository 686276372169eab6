import { QueueServiceClient } from "@azure/storage-queue";
import { azureQueues } from "@quern/providers/azure-queues";
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { azuriteConnectionString, azuriteQueues } from "../servers/azurite.ts";
import type { TestServer } from "../servers/server.ts";
import { faultyProxy } from "./cloud/faulty-proxy.ts";
import { freshName, open } from "./cloud/opening.ts";

const LOG = { serviceId: "bank", provider: "events", partition: 3 };

describe.runIf(azuriteQueues.available())("azureQueues", () => {
  let server: TestServer;
  beforeAll(async () => void (server = await azuriteQueues.start()));
  afterAll(() => server?.stop());

  async function behindProxy() {
    const proxy = await faultyProxy(server.url);
    const opened = await open(
      azureQueues({ connectionString: azuriteConnectionString(proxy.url), prefix: freshName() }),
    );
    await opened.streams.bounds(LOG);
    return { proxy, opened };
  }

  it("ends every connection at close, and then refuses also a queue that it had not used", async () => {
    const { proxy, opened } = await behindProxy();
    await opened.close();
    await expect(opened.streams.bounds({ ...LOG, partition: 4 })).rejects.toThrow("has been closed");
    await vi.waitFor(() => expect(proxy.connections()).toBe(0), 30_000);
  });

  it("takes a message whose deletion was sent twice for deleted", async () => {
    const { proxy, opened } = await behindProxy();
    await opened.streams.append(LOG, 0, Uint8Array.of(1));
    const { next } = await opened.streams.read(LOG, 0, 5);
    const fault = proxy.dropNextAnswer();
    await opened.streams.trim(LOG, next);
    expect([fault.happened, proxy.seen.filter(({ method }) => method === "DELETE").length]).toEqual([true, 2]);
  });

  it("leaves the application's client working", async () => {
    const client = QueueServiceClient.fromConnectionString(azuriteConnectionString(server.url));
    const prefix = freshName();
    const opened = await open(azureQueues({ client, prefix }));
    await opened.streams.bounds(LOG);
    await opened.close();
    expect((await client.listQueues({ prefix }).next()).value.name).toMatch(/-3$/);
  });
});
