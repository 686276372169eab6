import { defineState, defineStream, EvictedError, observerInterface, serviceToken } from "quern";
import type { Silo } from "quern/silo";
import type { TestCluster } from "quern/testing";
import { dashboardHandler } from "quern/web";
import { expect, it } from "vitest";
import { cluster, failure, grain, hosting, never } from "./rig.ts";

const Count = defineState("count", () => ({ total: 0 }));
const Ticks = defineStream<number>("ticks");
const Ear = observerInterface<{ hear(word: string): Promise<void> }>("Ear", { methods: { hear: {} } });
const Counter = grain(
  "Counter",
  { add: {}, where: {}, self: {}, hang: {}, tell: {}, deposit: { transaction: "join" } },
  ({ context }) => {
    const state = context.state(Count);
    const funds = context.transactionalState(defineState("funds", () => ({ total: 0 })));
    return {
      add: async () => (state.value.total++, await state.write(), state.value.total),
      where: async () => context.siloAddress,
      self: async () => context.getGrain(Counter.contract, context.key),
      hang: never,
      tell: (ear: any) => ear.hear("hello"),
      deposit: () => funds.update((value) => ++value.total),
    };
  },
  { placement: "prefer-local" },
);
const start = (silos = 3, configure = hosting(Counter)) => cluster({ silos, siloOptions: { rejoin: true }, configure });
const activeIds = async (test: TestCluster) =>
  (await test.client.management.silos()).filter(({ status }) => status === "active").map(({ id }) => id);

async function evict(test: TestCluster, silo: Silo) {
  test.pause(silo);
  await test.advanceTime(10_000);
  test.resume(silo);
  await test.advanceTime(100);
}

it("joins again under a new id on the same address, as often as it is evicted", async () => {
  const test = await start();
  const silo = test.silos[0]!;
  const ids = new Set<string>();
  for (let round = 0; round < 20; round++) {
    await evict(test, silo);
    expect(silo.health()).toMatchObject({ isLive: true, isReady: false });
    await test.advanceTime(5_000);
    expect(silo.health()).toMatchObject({ isLive: true, isReady: true });
    ids.add((await activeIds(test)).find((id) => id.startsWith(silo.address))!);
  }
  expect(ids.size).toBe(20);
  expect(await silo.management.statistics()).toHaveLength(3);
  await silo.stop();
  await silo.closed;
});

it("keeps its references, and holds their calls until it is back, but forgets what its grains held", async () => {
  const test = await start();
  const [silo, other] = test.silos as [Silo, Silo];
  const made = silo.getGrain(Counter.contract, "a");
  const received = await made.self();
  expect(await made.add()).toBe(1);
  const hanging = failure(silo.getGrain(Counter.contract, "b").hang());
  await test.advanceTime(0);
  test.pause(silo);
  await test.advanceTime(10_000);
  expect(await other.getGrain(Counter.contract, "a").add()).toBe(2);
  test.resume(silo);
  expect(await hanging).toMatchObject({ code: "SILO_UNAVAILABLE", outcome: "unknown" });
  expect(await Promise.all([made.add(), received.add()])).toEqual([3, 4]);
  await test.advanceTime(3_000);
  expect(await silo.getGrain(Counter.contract, "new").where()).toBe(silo.address);
  expect(await silo.transaction(() => made.deposit())).toBe(1);
});

it("sends no call that an evicted activation made before the silo knew", async () => {
  const Late = grain(
    "Late",
    { run: {} },
    ({ context, wait }) => ({
      run: () => wait(100).then(() => context.getGrain(Counter.contract, "far").add()),
    }),
    { placement: "prefer-local" },
  );
  for (let seed = 0; seed < 5; seed++) {
    const test = await cluster({ silos: 3, seed, siloOptions: { rejoin: true }, configure: hosting(Counter, Late) });
    const [silo, other] = test.silos as [Silo, Silo];
    await other.getGrain(Counter.contract, "far").add();
    const late = failure(silo.getGrain(Late.contract, "a").run());
    await test.advanceTime(10);
    await evict(test, silo);
    await late;
    await test.advanceTime(10_000);
    expect(await other.getGrain(Counter.contract, "far").add()).toBe(2);
  }
});

it("shows the new generation on its dashboard", async () => {
  const test = await start();
  const silo = test.silos[0]!;
  const handler = dashboardHandler(silo, { insecureAllowAnyone: true });
  await evict(test, silo);
  await test.advanceTime(5_000);
  const overview: any = await (await test.until(handler(new Request("http://localhost/api/overview")))).json();
  expect(overview.samples).toHaveLength(3);
});

it("keeps its observers and subscriptions", async () => {
  const test = await start();
  const silo = test.silos[0]!;
  const heard: unknown[] = [];
  const ear = silo.createObserver(Ear, { hear: async (word) => void heard.push(word) });
  await silo.getStream(Ticks, "t").subscribe((tick) => void heard.push(tick));
  await evict(test, silo);
  await test.advanceTime(5_000);
  await test.silos[1]!.getGrain(Counter.contract, "a").tell(ear);
  await silo.getGrain(Counter.contract, "b").tell(ear);
  await test.client.getStream(Ticks, "t").publish(7);
  await test.advanceTime(30_000);
  expect(heard).toEqual(["hello", "hello", 7]);
});

it("leaves services, participants and start-up tasks alone", async () => {
  const Token = serviceToken<object>("Token");
  const events: string[] = [];
  const test = await start(3, (builder, host) => {
    if (host.host !== "silo1") return;
    builder
      .addService(Token, () => ({ [Symbol.dispose]: () => events.push("disposed") }))
      .addLifecycleParticipant({ name: "web", start: () => events.push("start"), stop: () => events.push("stop") })
      .addStartupTask(() => events.push("task"));
  });
  const silo = test.silos[0]!;
  const service = silo.service(Token);
  await evict(test, silo);
  await test.advanceTime(5_000);
  expect(silo.service(Token)).toBe(service);
  expect(events).toEqual(["start", "task"]);
  await silo.stop();
  expect(events).toEqual(["start", "task", "stop", "disposed"]);
});

it("goes on trying for as long as it is cut off", async () => {
  const test = await start();
  const silo = test.silos[0]!;
  test.partition(silo);
  for (let step = 0; step < 6; step++) await test.advanceTime(30_000);
  expect(silo.health()).toMatchObject({ isLive: true, isReady: false });
  expect(await activeIds(test)).toHaveLength(2);
  test.heal();
  await test.advanceTime(15_000);
  expect(await activeIds(test)).toHaveLength(3);
});

it("goes on trying past joinTimeoutMs while the table is down", async () => {
  const test = await start();
  const silo = test.silos[0]!;
  await evict(test, silo);
  test.failStore({ role: "membership" });
  for (let step = 0; step < 5; step++) await test.advanceTime(30_000);
  test.heal();
  await test.advanceTime(10_000);
  expect(await activeIds(test)).toHaveLength(3);
});

it.each([0, 1_700, 1_760, 2_500])("stops at once, %i ms into a rejoin", async (afterMs) => {
  const test = await start();
  const silo = test.silos[0]!;
  await evict(test, silo);
  const call = silo
    .getGrain(Counter.contract, "a")
    .where()
    .catch((error: any) => error.outcome);
  await test.advanceTime(afterMs);
  const before = test.now;
  await Promise.all([silo.stop(), silo.closed]);
  expect(test.now - before).toBeLessThan(1_000);
  expect(await call).toMatch(/not-executed|silo/);
  await test.advanceTime(10_000);
  expect(await activeIds(test)).toHaveLength(2);
});

it("stops when it is evicted after a drain", async () => {
  const test = await start();
  const silo = test.silos[0]!;
  await test.client.management.drain(silo.address);
  await evict(test, silo);
  await expect(test.until(silo.closed)).rejects.toBeInstanceOf(EvictedError);
});
