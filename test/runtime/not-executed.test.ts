import { sleep } from "@quern/core/environment";
import { AccessDeniedError, defineStream, type IncomingFilter, withOptions } from "quern";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { LeaseGate } from "../../packages/silo/src/grains/activations/lease-gate.ts";
import { cluster, failure, grain } from "./rig.ts";

const News = defineStream<number>("news");
type Wait = (ms: number) => Promise<void>;

async function guarded(filterOf: (wait: Wait) => IncomingFilter | undefined) {
  const ran: string[] = [];
  let wait!: Wait;
  const slow = {
    "~standard": { version: 1, vendor: "test", validate: (value: unknown) => wait(20_000).then(() => ({ value })) },
  };
  const Pay = grain(
    "Pay",
    { charge: {}, checked: { args: [slow] }, arm: {} },
    ({ context }) => {
      context.onStream(News, () => void ran.push("$event"));
      return {
        charge: async () => void ran.push("charge"),
        checked: async () => void ran.push("checked"),
        async arm(what: string) {
          if (what === "$timer") context.setTimer(() => ran.push(what), { dueMs: 1 });
          else if (what === "$reminder") await context.reminders.set("soon", { dueMs: 1 });
          else await context.getStream(News, "a").publish(1);
        },
        onReminder: () => void ran.push("$reminder"),
      };
    },
    { implicitStreams: [News] },
  );
  const test = await cluster({
    configure(silo, host) {
      wait = (ms) => sleep(host.environment.clock, ms);
      const filter = filterOf(wait);
      if (filter !== undefined) silo.addIncomingFilter(filter);
      Pay.add(silo, host);
    },
  });
  return { test, ran, pay: test.client.getGrain(Pay.contract, "a") };
}

describe.each(["charge", "checked"])("a call that waits before %s", (method) => {
  const start = () => guarded((wait) => (method === "charge" ? (_, next) => wait(20_000).then(next) : undefined));

  it("never reaches it once it is fenced", async () => {
    const { test, ran, pay } = await start();
    const failed = failure(pay[method](1));
    await test.advanceTime(10);
    await test.deactivate(pay);
    await test.advanceTime(30_000);
    expect([(await failed).outcome, ran]).toEqual(["not-executed", []]);
  });

  it("never reaches it once it is cancelled", async () => {
    const { test, ran, pay } = await start();
    await failure(withOptions(pay, { timeoutMs: 100 })[method](1));
    await test.advanceTime(30_000);
    expect(ran).toEqual([]);
  });

  it("reaches it only with the lease", async () => {
    const { test, ran, pay } = await start();
    const call = pay[method](1);
    await test.advanceTime(10);
    const lapse = vi.spyOn(LeaseGate.prototype, "isHeld").mockReturnValue(false);
    onTestFinished(() => lapse.mockRestore());
    await test.advanceTime(25_000);
    expect(ran).toEqual([]);
    lapse.mockRestore();
    await call;
    expect(ran).toEqual([method]);
  });
});

it.each(["charge", "checked"])("does not run %s for a filter that has already refused it", async (method) => {
  const { test, ran, pay } = await guarded((wait) => (_, next) => {
    void (method === "charge" ? wait(100).then(() => void next()) : next());
    throw new AccessDeniedError("No.");
  });
  expect((await failure(pay[method](1))).outcome).toBe("not-executed");
  await test.advanceTime(30_000);
  expect(ran).toEqual([]);
});

it.each(["$timer", "$reminder", "$event"])(
  "does not run %s on an activation that ended behind its filter",
  async (what) => {
    let waits = 0;
    const { test, ran, pay } = await guarded(
      (wait) => (call, next) => (call.method !== what ? next() : wait(waits++ === 0 ? 20_000 : 1e9).then(next)),
    );
    await pay.arm(what);
    await test.advanceTime(2_000);
    await test.deactivate(pay);
    await test.advanceTime(15_000);
    expect([waits > 0, ran]).toEqual([true, []]);
  },
);

it("answers when a filter's own timeout does, and starts no other turn until the method has ended", async () => {
  const events: string[] = [];
  const Slow = grain("Slow", { work: {} }, ({ wait }) => ({
    work: async (name: string) => void [events.push(`${name} starts`), await wait(1_000), events.push(`${name} ends`)],
  }));
  const test = await cluster({
    configure: (builder, host) =>
      Slow.add(builder, host).addIncomingFilter((_, next) =>
        Promise.race([next(), new Promise((late) => host.environment.clock.setTimer(100, () => late("too slow")))]),
      ),
  });
  const slow = test.client.getGrain(Slow.contract, "a");
  const answers = ["a", "b"].map((name) => slow.work(name).then((answer: string) => events.push(`${name} ${answer}`)));
  await Promise.all(answers);
  await test.advanceTime(1_000);
  expect(events).toEqual(["a starts", "a too slow", "a ends", "b starts", "b too slow", "b ends"]);
});
