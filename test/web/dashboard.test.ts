import { withOptions } from "quern";
import { dashboard } from "quern/web";
import { describe, expect, it } from "vitest";
import { hasChromium, newPage } from "./browser.ts";
import { Cart, shop } from "./shop.ts";

async function watched(options = {}) {
  let link = "";
  const { silo } = await shop((builder) =>
    builder.addPlugin(dashboard({ ...options, onListening: (url) => (link = url) })),
  );
  return { silo, link, origin: new URL(link).origin, token: new URL(link).searchParams.get("token") };
}

describe("the dashboard", () => {
  it("gives a request without the token nothing, and shows state only if asked to", async () => {
    const { origin, token } = await watched();
    for (const path of [
      "/",
      "/main.js",
      "/style.css",
      "/api/overview",
      "/api/reminders",
      "/api/state?type=Cart&key=a",
      "/?token=wrong",
    ]) {
      const response = await fetch(origin + path, { headers: { authorization: "Bearer wrong" } });
      expect([response.status, await response.text()]).toEqual([401, "Open this page with ?token=...\n"]);
    }
    const status = async (path: string) =>
      (await fetch(origin + path, { headers: { authorization: `Bearer ${token}` } })).status;
    expect([await status("/api/overview"), await status("/api/state?type=Cart&key=a")]).toEqual([200, 403]);
  });

  it.runIf(hasChromium())(
    "shows a live cluster in Chromium, with a hostile key as text and no outside request",
    async () => {
      const { silo, link, origin } = await watched({ showState: true });
      const key = '<img src=x onerror="window.hit=1">';
      const page = await newPage();
      const [requests, errors] = [[] as string[], [] as unknown[]];
      page.on("request", (request) => requests.push(request.url())).on("pageerror", (error) => errors.push(error));
      await page.goto(link);
      // A stop would wait for the turn.
      const done = new AbortController();
      withOptions(silo.getGrain(Cart, "slow"), { signal: done.signal })
        .hang()
        .catch(() => {});
      let isBusy = true;
      const load = (async () => {
        while (isBusy) await silo.getGrain(Cart, key).add({ count: 1 });
      })();
      const shows = (panel: string, text: string) => page.locator(panel).getByText(text).first().waitFor();
      try {
        await Promise.all([
          shows("#hot", `Cart/${key}`),
          shows("#reminders", `Cart/${key}`),
          shows("#methods", "Cart.add"),
          shows("#silos", silo.address),
          shows("#stuck", "Cart/slow.hang"),
        ]);
      } finally {
        isBusy = false;
        done.abort();
        await load;
      }
      await page.getByLabel("Key").fill(key);
      await page.getByRole("button", { name: "Show" }).click();
      await shows("#state", "count:");
      expect([await page.locator("img").count(), await page.evaluate("window.hit"), errors]).toEqual([
        0,
        undefined,
        [],
      ]);
      expect(await page.locator("#rate polyline").count()).toBe(1);
      expect([page.url(), requests.filter((url) => !url.startsWith(origin))]).toEqual([`${origin}/`, []]);
    },
  );
});
