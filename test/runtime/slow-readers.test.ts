import { setImmediate } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { expect, it, onTestFinished, vi } from "vitest";
import { RemoteCursor } from "../../packages/client/src/features/streaming-methods/remote-cursor.ts";
import { DAY, jobs, MINUTE } from "./job.ts";
import { failure } from "./rig.ts";

it.each([
  [10 * MINUTE, 70],
  [DAY, 4],
])("gives every item to a reader that takes %i ms for each", async (pauseMs, count) => {
  const { job, test } = await jobs({ options: { idleMs: MINUTE } });
  let last = 0;
  for await (last of job().count(count)) await test.advanceTime(pauseMs);
  expect(last).toBe(count);
});

it("closes the call of a client that closes", async () => {
  const { job, test, events } = await jobs();
  const client = await test.addClient();
  await job("a", 1_000, client).count(1_000).next();
  await test.until(client.close());
  await test.advanceTime(10);
  expect(events).toEqual(["closed"]);
});

it("closes the call of a reader that has died", async () => {
  const { job, test, events } = await jobs({ options: { placement: "prefer-local" } });
  await job().which();
  const items = job("a", 1_000, await test.addSilo()).count(1_000);
  await items.next();
  await test.kill(1);
  await test.advanceTime(6 * MINUTE);
  expect(events).toEqual(["closed"]);
});

it("closes the call of an iterator that was dropped, once that is collected", async () => {
  const { job, test, events } = await jobs();
  await (async () => void (await job().count(1_000).next()))();
  await setImmediate();
  setFlagsFromString("--expose-gc");
  runInNewContext("gc")();
  await test.advanceTime(2 * MINUTE);
  expect(events).toEqual(["closed"]);
});

it("goes by the pulls of a reader that never says it is there", async () => {
  const silent = vi.spyOn(RemoteCursor.prototype, "open").mockReturnValue();
  onTestFinished(() => silent.mockRestore());
  const { job, test } = await jobs();
  const items = job().count(1_000);
  await items.next();
  await test.advanceTime(6 * MINUTE);
  expect(await failure(items.next())).toMatchObject({ code: "ACTIVATION_ENDED", outcome: "unknown" });
});

it("stops saying so to a silo that does not know the method", async () => {
  const { job, test, runtime } = await jobs();
  const { extensions } = runtime().catalog;
  extensions.delete("$keep");
  const asked = vi.spyOn(extensions, "get");
  let last = 0;
  for await (last of job().count(7)) await test.advanceTime(MINUTE);
  expect([last, asked.mock.calls.filter(([name]) => name === "$keep").length]).toEqual([7, 1]);
});
