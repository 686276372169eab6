import { once } from "node:events";
import { Validator } from "@seriousme/openapi-schema-validator";
import express from "express";
import { healthHandler, httpGateway, nodeListener } from "quern/web";
import { gatewayClient } from "quern/web/browser";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { failure } from "../runtime/rig.ts";
import { exposed, Sales, shop } from "./shop.ts";
import { gateway, headers } from "./gateway-rig.ts";

describe("the HTTP gateway", () => {
  it("exposes nothing by default", async () => {
    const response = await httpGateway((await shop()).silo)(
      new Request("http://127.0.0.1/grains/Cart/a/view", { headers }),
    );
    expect(response.status).toBe(404);
  });

  it("maps each failure to its status, and hides an error that is not registered", async () => {
    const { post, url } = await gateway();
    const add = "/grains/Cart/a/add";
    const responses = await Promise.all([
      post(add, [{ count: "two" }]),
      post(add, "[{"),
      post(add, [], { authorization: "Bearer mallory" }),
      post("/grains/Cart/a/denied"),
      post("/streams/sales/private", 1),
      fetch(url + add, { headers }),
      post(add, ["x".repeat(3_000)]),
      post(add, [], { "content-type": "text/plain" }),
      post("/grains/Cart/a/fail", [true]),
      post("/grains/Cart/a/fail", [false]),
    ]);
    expect(responses.map(({ status }) => status)).toEqual([400, 400, 401, 403, 403, 405, 413, 415, 422, 500]);
    const bodies = await Promise.all(responses.map((response) => response.text()));
    expect([bodies[0], bodies[8]]).toEqual([
      expect.stringContaining("arguments[0].count: must be number"),
      expect.stringContaining("None left."),
    ]);
    expect(bodies.join()).not.toMatch(/hunter2|\.ts/);
  });

  it("counts a body that has no length", async () => {
    const { url } = await gateway();
    const send = async (text: string) =>
      (
        await fetch(`${url}/grains/Cart/a/add`, {
          method: "POST",
          headers,
          body: new Blob([text]).stream(),
          duplex: "half",
        } as RequestInit)
      ).status;
    expect([await send('[{"count":1}]'), await send(`["${"x".repeat(3_000)}"]`)]).toEqual([200, 413]);
  });

  it("applies a request with an Idempotency-Key once", async () => {
    const { post } = await gateway();
    const send = (count: number) => post("/grains/Cart/a/add", [{ count }], { "idempotency-key": '"k"' });
    expect([await (await send(2)).json(), await (await send(2)).json(), (await send(3)).status]).toEqual([
      { result: 2 },
      { result: 2 },
      422,
    ]);
  });

  it("carries any key, the caller's identity, dates and bigints", async () => {
    const { client } = await gateway();
    for (const key of ["a/b?c#d%2F é", "..", ""]) {
      const cart = client.getGrain<any>("Cart", key) as any;
      await cart.add({ count: 1, at: new Date("2031-05-05") });
      expect(await cart.view()).toEqual({ key, by: "alice", big: "5", year: 2031 });
    }
  });

  it("cancels a call whose connection closes", async () => {
    const { client, log } = await gateway();
    const controller = new AbortController();
    const hanging = failure((client.getGrain("Cart", "a", { signal: controller.signal }) as any).hang());
    await vi.waitFor(() => expect(log).toEqual(["hanging"]), 10_000);
    controller.abort();
    await hanging;
    await vi.waitFor(() => expect(log).toContain("aborted"), 10_000);
  });

  it("sends a streaming method as events, resumes it, and closes it when the reader leaves", async () => {
    const { post, client, log } = await gateway();
    expect(await (await post("/grains/Cart/a/count", [3], { "last-event-id": "2" })).text()).toBe(
      ":\n\nid: 3\ndata: 3\n\nevent: end\ndata: null\n\n",
    );
    for await (const number of (client.getGrain("Cart", "a") as any).count(1e9)) if (number === 5) break;
    await vi.waitFor(() => expect(log).toEqual(["finally", "finally"]), 10_000);
  });

  it("resumes a stream after Last-Event-ID, for a caller whom the policy allows", async () => {
    const { silo, client } = await gateway();
    await silo.getStream(Sales, "eu").publishBatch(["a\n\nb", "c"]);
    await client.publish("sales", "eu", "d");
    const take = async (key: string, from: string, count: number) => {
      const taken = [];
      for await (const item of client.events("sales", key, { from })) if (taken.push(item) === count) break;
      return taken;
    };
    const [first] = await take("eu", "start", 1);
    expect([first!.event, ...(await take("eu", first!.token, 2)).map(({ event }) => event)]).toEqual([
      "a\n\nb",
      "c",
      "d",
    ]);
    expect(await failure(take("private", "start", 1))).toMatchObject({ status: 403 });
  });

  it("describes itself in a valid OpenAPI document", async () => {
    const document: any = await (await fetch(`${(await gateway()).url}/openapi.json`, { headers })).json();
    const validator = new Validator();
    expect(await validator.validate(structuredClone(document))).toEqual({ valid: true });
    expect(() => validator.resolveRefs()).not.toThrow();
    expect(document.paths["/grains/Cart/{key}/add"].post.description).toBe("Add an item");
    expect(JSON.stringify(document)).not.toContain("secret");
  });

  it("mounts in Express, behind its JSON parser", async () => {
    const { silo } = await shop();
    const server = express()
      .use(express.json())
      .use("/api", nodeListener(httpGateway(silo, { expose: exposed })))
      .listen(0, "127.0.0.1");
    onTestFinished(() => void server.close().closeAllConnections());
    await once(server, "listening");
    const client = gatewayClient({ url: `http://127.0.0.1:${(server.address() as any).port}/api`, token: "bob" });
    expect(await (client.getGrain("Cart", "a") as any).add({ count: 4 })).toBe(4);
  });
});

it("reports liveness and readiness through the lifecycle", async () => {
  const statuses: number[][] = [];
  const probe = async (silo: any) =>
    statuses.push(
      await Promise.all(
        ["livez", "readyz"].map(
          async (path) => (await healthHandler(silo)(new Request(`http://127.0.0.1/${path}`))).status,
        ),
      ),
    );
  const { silo } = await shop((builder) =>
    builder.addLifecycleParticipant((own) => ({ name: "probe", start: () => probe(own), stop: () => probe(own) })),
  );
  await probe(silo);
  await silo.stop();
  await probe(silo);
  expect(statuses).toEqual([
    [200, 503],
    [200, 200],
    [200, 503],
    [503, 503],
  ]);
});
