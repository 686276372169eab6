import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, it } from "vitest";
import { hasChromium, newPage } from "./browser.ts";
import { gateway } from "./gateway-rig.ts";

it("serves curl, and nothing that is not exposed", async () => {
  const { url, log } = await gateway();
  const curl = async (method: string, body: string) =>
    (
      await promisify(execFile)("curl", [
        "-s",
        "--noproxy",
        "*",
        "-w",
        " %{http_code}",
        "--oauth2-bearer",
        "alice",
        "--json",
        body,
        `${url}/grains/Cart/a/${method}`,
      ])
    ).stdout;
  expect(await curl("add", '[{"count":2}]')).toBe('{"result":2} 200');
  for (const method of ["secret", "onActivate", "constructor", "%24event"])
    expect(await curl(method, "[]")).toMatch(/ 404$/);
  expect(log).toEqual([]);
});

it.runIf(hasChromium())("serves the browser client in Chromium", async () => {
  const { page: url } = await gateway();
  const page = await newPage();
  await page.goto(url);
  const results = await page.evaluate(`(async () => {
      const cart = (await import("/client.js")).gatewayClient({ url: "/api", token: "bob" }).getGrain("Cart", "a");
      const items = [];
      for await (const item of cart.count(3)) items.push(item);
      return [await cart.add({ count: 7 }), items, await cart.secret().catch((error) => error.status)];
    })()`);
  expect(results).toEqual([7, [1, 2, 3], 404]);
});
