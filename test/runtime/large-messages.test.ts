import { expect, it, onTestFinished, vi } from "vitest";
import { AcceptedLink } from "../../packages/client/src/transport/links/accepted-link.ts";
import { Surface } from "../../packages/client/src/host/surface/index.ts";
import { RunningSilo } from "../../packages/silo/src/host/builder/silo.ts";
import { cluster, failure, grain, hosting } from "./rig.ts";

const objects = (count: number) => Array.from({ length: count }, () => ({}));

it("fails only the call whose arguments or result would not fit in its receiver's heap", async () => {
  const Echo = grain("Echo", { count: {}, make: {} }, () => ({
    count: async (items: object[]) => items.length,
    make: async (count: number) => objects(count),
  }));
  const test = await cluster({ silos: 1, configure: hosting(Echo) });
  for (const host of [Surface.hostOf(test.client), RunningSilo.featuresOf(test.silos[0]!).runtime.host])
    Object.assign(host.linkSetup, { maxDecodedBytes: 1_000_000 });
  const echo = test.client.getGrain(Echo.contract, "a");
  const refusal = { code: "SERIALIZATION", message: expect.stringMatching(/once decoded.*Send it in parts/) };
  expect(
    await Promise.all([
      echo.count(objects(1)),
      failure(echo.count(objects(20_000))),
      failure(echo.make(20_000)),
      echo.count(objects(10_000)),
    ]),
  ).toMatchObject([1, { ...refusal, outcome: "not-executed" }, { ...refusal, outcome: "unknown" }, 10_000]);
});

it("starts a frame's calls in order, and no faster than their large results leave", async () => {
  const replies = vi.spyOn(AcceptedLink.prototype, "succeed");
  onTestFinished(() => replies.mockRestore());
  const started: number[] = [];
  let mostUnsent = 0;
  const Page = grain("Page", { read: {} }, ({ context }) => ({
    async read(length: number) {
      if (length > 0) mostUnsent = Math.max(mostUnsent, started.push(Number(context.key)) - replies.mock.calls.length);
      return "x".repeat(length);
    },
  }));
  const test = await cluster({ silos: 1, configure: hosting(Page) });
  const keys = Array.from({ length: 300 }, (_, at) => at);
  const readAll = (length: number) =>
    Promise.all(keys.map(async (key) => (await test.client.getGrain(Page.contract, `${key}`).read(length)).length));
  await readAll(0);
  replies.mockClear();
  // Together they are more than a link buffers before it gives its peer up.
  expect(await readAll(500_000)).toEqual(keys.map(() => 500_000));
  expect(started).toEqual(keys);
  expect(mostUnsent).toBeLessThanOrEqual(16);
});
