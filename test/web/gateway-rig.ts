import { readFileSync } from "node:fs";
import { Hono } from "hono";
import { httpGateway, serve } from "quern/web";
import { gatewayClient } from "quern/web/browser";
import { onTestFinished } from "vitest";
import { exposed, shop } from "./shop.ts";

export const headers = { authorization: "Bearer alice", "content-type": "application/json" };

export async function gateway() {
  const { silo, log } = await shop();
  const script = readFileSync(new URL("../../packages/web/dist/browser/index.js", import.meta.url), "utf8");
  const app = new Hono()
    .mount("/api", httpGateway(silo, { expose: exposed, maxBodyBytes: 2_000 }))
    .get("/client.js", (context) => context.body(script, 200, { "content-type": "text/javascript" }))
    .get("/", (context) => context.html("<title>Shop</title>"));
  const server = await serve(async (request) => app.fetch(request));
  onTestFinished(() => server.close());
  const url = `${server.url}/api`;
  const post = (path: string, body: unknown = [], more = {}) =>
    fetch(url + path, {
      method: "POST",
      headers: { ...headers, ...more },
      body: typeof body === "string" ? body : JSON.stringify(body),
    });
  return { silo, log, url, post, page: server.url, client: gatewayClient({ url, token: "alice" }) };
}
