import { describe, expect, it } from "vitest";
import { HOUR, jobs, MINUTE } from "./job.ts";
import { cluster, grain, hosting } from "./rig.ts";

type Rig = Awaited<ReturnType<typeof jobs>>;

/** Starts one piece of work after another, asks for the end meanwhile, and gives how long that took. All must succeed. */
async function endUnderLoad({ test, job, events }: Rig, how: string, everyMs: number, work: () => Promise<unknown>) {
  await job().which();
  const silo = test.silos[0]!;
  await test.addSilo();
  const all: Promise<unknown>[] = [];
  const askAt = test.now + 2_000;
  let isAsked = false;
  while (!events.some((event) => event.startsWith("a ")) && test.now < askAt + MINUTE) {
    all.push(work());
    if (!isAsked && test.now >= askAt) {
      isAsked = true;
      all.push(how === "stop" ? silo.stop() : how === "drain" ? silo.management.drain(silo.address) : job().quit(0));
    }
    await test.advanceTime(everyMs);
  }
  const tookMs = test.now - askAt;
  await test.until(Promise.all(all));
  expect(events).not.toContain("aborted");
  return tookMs;
}

describe.each(["stop", "drain", "deactivateOnIdle"])("under steady load, %s", (how) => {
  const siloOptions = { rebalance: false } as const;

  it.each([500, 8_000])("comes to an end among 9 s turns that begin every %i ms", async (everyMs) => {
    const rig = await jobs({ options: { reentrant: true }, siloOptions });
    const tookMs = await endUnderLoad(rig, how, everyMs, () => rig.job("a", 30_000).work(9_000));
    expect(tookMs).toBeLessThan(how === "deactivateOnIdle" ? 50_000 : 25_000);
  });

  it("comes to an end among streaming calls whose readers call the grain", async () => {
    const rig = await jobs({ siloOptions });
    const read = async () => {
      for await (const _ of rig.job().count(3)) await rig.job("a", 3_000).free(100);
    };
    expect(await endUnderLoad(rig, how, 100, read)).toBeLessThan(3_000);
  });
});

it("holds no call for so long that it times out, where turns are too long for a rest", async () => {
  const { job, test } = await jobs({ options: { reentrant: true } });
  const calls = [job().quit(20_000)];
  for (let second = 0; second < 200; second++) {
    calls.push(job("a", 30_000).work(20_000));
    await test.advanceTime(1_000);
  }
  expect((await Promise.allSettled(calls)).filter(({ status }) => status === "rejected")).toEqual([]);
});

it("gives a long poll the call that it waits for in a stop", async () => {
  const { job, test, events } = await jobs();
  const polled = job().poll();
  await job().which();
  const stopped = test.silos[0]!.stop();
  await test.advanceTime(100);
  await Promise.all([job("a", 30_000).ring(), stopped]);
  expect([await polled, events]).toEqual([1, ["a shutdown"]]);
});

it("holds new streaming calls, and no others, while a stop waits for an endless one", async () => {
  const { job, test } = await jobs({ siloOptions: { stopTimeoutMs: HOUR, rebalance: false } });
  const endless = job().count(1_000);
  await endless.next();
  const silo = test.silos[0]!;
  await test.addSilo();
  const stopped = silo.stop();
  await test.advanceTime(100);
  const before = test.now;
  const later = job("a", 30_000).count(1);
  const first = later.next();
  expect(await job("a", 50).which()).toBe(1);
  expect([(await first).value, test.now - before >= 10_000]).toEqual([1, true]);
  await Promise.all([later.return(), endless.return(), stopped]);
});

it("breaks a cycle of hooks between stateless workers", async () => {
  const codes: string[] = [];
  const Worker = grain(
    "Worker",
    { ping: {} },
    ({ context, wait }) => ({
      ping: async () => {},
      async onDeactivate(reason: string) {
        if (reason !== "requested") return;
        await wait(10);
        const other = context.getGrain(Worker.contract, context.key === "a" ? "b" : "a");
        await other.ping().catch(({ code }: any) => codes.push(code));
      },
    }),
    { statelessWorker: { maxWorkers: 1 } },
  );
  const test = await cluster({ silos: 1, configure: hosting(Worker) });
  const workers = ["a", "b"].map((key) => test.client.getGrain(Worker.contract, key));
  await Promise.all(workers.map((worker) => worker.ping()));
  await Promise.all(workers.map((worker) => test.client.management.deactivate(worker)));
  expect(codes).toEqual(["DEADLOCK", "DEADLOCK"]);
});

it("sheds stateless workers", async () => {
  const { job, test, runtime } = await jobs({
    options: { statelessWorker: true },
    siloOptions: { maxActivations: 10 },
  });
  for (let at = 0; at < 100; at++) await job(`k${at}`).which();
  await test.advanceTime(1_000);
  expect(runtime().catalog.types.get("Job")!.count).toBeLessThanOrEqual(10);
});

it("keeps a streaming call for the next silo while a stop waits for an endless one", async () => {
  const Feed = grain(
    "Feed",
    { items: { streaming: true }, where: {} },
    ({ context, wait }) => ({
      where: async () => context.siloAddress,
      async *items(count: number) {
        for (let item = 0; item < count; item++) yield await wait(1_000).then(() => item);
      },
    }),
    { placement: "prefer-local" },
  );
  const test = await cluster({ silos: 2, configure: Feed.add });
  await test.silos[0]!.getGrain(Feed.contract, "a").where();
  const read = async (count: number) => {
    const items = [];
    for await (const item of test.client.getGrain(Feed.contract, "a").items(count)) items.push(item);
    return items.length;
  };
  const endless = read(Infinity).catch((error) => error.code);
  await test.advanceTime(1_000);
  const stopping = test.silos[0]!.stop();
  await test.advanceTime(1_000);
  expect(await Promise.all([read(20), endless, stopping])).toEqual([20, "ACTIVATION_ENDED", undefined]);
});

it("lets a gateway that stops pass on the reply to a long turn", async () => {
  const Long = grain("Long", { work: {} }, ({ wait }) => ({ work: (ms: number) => wait(ms).then(() => "done") }), {
    placement: "prefer-local",
  });
  const test = await cluster({ silos: 3, configure: Long.add });
  const [caller, host, gateway] = test.silos;
  await host!.getGrain(Long.contract, "a").work(1);
  test.partition(caller!, host!);
  await test.advanceTime(30_000);
  await caller!.getGrain(Long.contract, "a").work(1);
  const working = caller!.getGrain(Long.contract, "a").work(20_000);
  await test.advanceTime(100);
  expect(await Promise.all([working, gateway!.stop()])).toEqual(["done", undefined]);
});
