import { expect, it } from "vitest";
import { RunningSilo } from "../../packages/silo/src/host/builder/silo.ts";
import { jobs, MINUTE } from "./job.ts";
import { cluster, failure, grain, never, recordingLogger } from "./rig.ts";

const KIB = 1024;
const text = "x".repeat(64 * KIB);

async function feeds(maxQueuedBytes: number) {
  const log = recordingLogger();
  const Feed = grain("Feed", { quiet: { streaming: true }, pages: { streaming: true } }, ({ wait }) => ({
    async *quiet() {
      try {
        yield 1;
      } finally {
        await never();
      }
    },
    async *pages() {
      for (;;) yield await wait(100).then(() => text);
    },
  }));
  const test = await cluster({
    silos: 1,
    siloOptions: { limits: { maxQueuedBytes } },
    configure: (silo, host) => Feed.add(silo.useLogger(log), host),
  });
  const { backlog } = RunningSilo.featuresOf(test.silos[0]!).runtime.site;
  return { test, log, backlog, feed: (key = "a") => test.client.getGrain(Feed.contract, key) };
}

it("serves an open call's pulls and its close while the silo refuses others", async () => {
  const { job, test, events } = await jobs({
    options: { reentrant: true },
    siloOptions: { limits: { maxMailboxBytes: 128 * KIB } },
  });
  const items = job().count(1_000);
  await items.next();
  const filling = Promise.all([1, 2].map(() => job().work(MINUTE, text)));
  expect((await failure(job().which())).code).toBe("OVERLOADED");
  const before = test.now;
  for await (const item of items) if (item === 100) break;
  expect([events, test.now - before < 1_000]).toEqual([["closed"], true]);
  await filling;
});

it("pulls again once the reader's own limit has room", async () => {
  const { job, test } = await jobs();
  const client = await test.addClient({ limits: { maxPendingCalls: 1 } });
  const items = job("a", MINUTE, client).count(3);
  await items.next();
  const working = job("b", MINUTE, client).work(5_000);
  expect([(await items.next()).value, await working]).toEqual([2, 2]);
});

it("keeps a call whose opening waited for minutes", async () => {
  const { job, test } = await jobs();
  const working = job().work(2 * MINUTE);
  let last = 0;
  for await (last of job().count(3)) await test.advanceTime(6 * MINUTE);
  expect([last, await working]).toEqual([3, 1]);
});

it("counts a closed generator that does not return, and then logs and forgets it", async () => {
  const { feed, test, log, backlog } = await feeds(10_000 * KIB);
  for await (const _ of feed().quiet(text)) break;
  expect(backlog.bytes).toBeGreaterThan(64 * KIB);
  await test.advanceTime(MINUTE);
  expect(backlog.bytes).toBe(0);
  expect(log.lines.filter(({ message }) => /not returned/.test(message))).toMatchObject([{ call: "Feed/a.quiet" }]);
});

it("counts the items that are read ahead, and reads none ahead when short of room", async () => {
  const { feed, test, backlog } = await feeds(1_280 * KIB);
  const readers = Array.from({ length: 50 }, (_, at) => feed(`k${at}`).pages());
  for (let round = 0; round < 2; round++) await Promise.all(readers.map((items) => items.next()));
  await test.advanceTime(1_000);
  expect(backlog.bytes).toBeLessThan(1_280 * KIB);
  await readers[0].next();
  await Promise.all(readers.slice(1).map((items) => items.return()));
  await readers[0].next();
  await test.advanceTime(1_000);
  expect(backlog.bytes).toBeGreaterThan(64 * KIB);
  await readers[0].return();
  await test.advanceTime(1_000);
  expect(backlog.bytes).toBe(0);
});
