import { once } from "node:events";
import { get, Server } from "node:http";
import { deferred } from "@quern/core/environment";
import { serve } from "quern/web";
import { describe, expect, it, onTestFinished, vi } from "vitest";

describe("serve", () => {
  it("cancels the events of a client that left before the response began", async () => {
    const arrived = deferred();
    const cancel = vi.fn();
    const server = await serve(async ({ signal }) => {
      arrived.resolve();
      await once(signal, "abort");
      return new Response(new ReadableStream({ cancel }), { headers: { "content-type": "text/event-stream" } });
    });
    onTestFinished(() => server.close());
    const request = get(server.url).on("error", () => {});
    await arrived.promise;
    request.destroy();
    await vi.waitFor(() => expect(cancel).toHaveBeenCalledOnce(), 10_000);
  });

  it("goes on after a connection could not be accepted", async () => {
    const listen = vi.spyOn(Server.prototype, "listen");
    onTestFinished(() => listen.mockRestore());
    const server = await serve(async () => new Response("here"));
    onTestFinished(() => server.close());
    (listen.mock.contexts[0] as Server).emit("error", new Error("accept EMFILE"));
    expect(await (await fetch(server.url)).text()).toBe("here");
  });
});
