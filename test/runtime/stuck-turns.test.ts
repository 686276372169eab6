import { RELAY } from "@quern/client/transport/links";
import { grainInterface } from "quern";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { ClientTopology } from "../../packages/client/src/host/gateways/client-topology.ts";
import { DAY, HOUR, jobs, MINUTE } from "./job.ts";
import { cluster, failure } from "./rig.ts";

describe("a stuck turn", () => {
  it("is logged once and counted, and leaves its silo ready", async () => {
    const { job, test, logged } = await jobs();
    const calls = [job().work(10 * MINUTE), job("b").long(10 * MINUTE)];
    await test.advanceTime(29_000);
    expect(test.silos[0]!.health().stuckTurns).toBe(0);
    await test.advanceTime(5 * MINUTE);
    expect(test.silos[0]!.health()).toMatchObject({ isReady: true, stuckTurns: 1 });
    expect(await test.client.management.statistics()).toMatchObject([{ stuckTurns: 1 }]);
    await test.advanceTime(5 * MINUTE);
    await Promise.all(calls);
    expect(test.silos[0]!.health().stuckTurns).toBe(0);
    expect(logged(/stuck/)).toMatchObject([{ call: "Job/a.work" }]);
  });

  it.each(["client", "own silo", "other silo", "gateway"])("is named to a caller by way of its %s", async (way) => {
    const { job, test } = await jobs({ silos: 2 });
    const address = await job().where();
    const [own, other] = test.silos.toSorted((a) => (a.address === address ? -1 : 1));
    if (way === "gateway") {
      const spy = vi.spyOn(ClientTopology.prototype, "choose").mockImplementation(function (this: ClientTopology) {
        return { destination: this.gateways.find((link) => link.address !== address)!, flags: RELAY, isSticky: false };
      });
      onTestFinished(() => spy.mockRestore());
    }
    const source = way === "own silo" ? own! : way === "other silo" ? other! : await test.addClient();
    void job()
      .hang()
      .catch(() => {});
    await test.advanceTime(10);
    const early = await Promise.all([1, 2].map(() => failure(job("a", 1_000, source).which())));
    const late = await failure(job("a", 20, source).which());
    for (const { message } of [...early, late]) expect(message).toMatch(/behind Job\/a\.hang, which began \d+ ms ago/);
  });

  it("is not blamed for a later call's own slowness, nor shown to a client from whom details are hidden", async () => {
    const { job } = await jobs();
    await Promise.all([job().work(1_000), job().which()]);
    expect((await failure(job("a", 500).work(1_000))).message).not.toMatch(/behind/);
    const hidden = await jobs({ siloOptions: { hideErrorDetails: true } });
    void hidden
      .job()
      .hang()
      .catch(() => {});
    expect((await failure(hidden.job("a", 1_000).which())).message).not.toMatch(/behind/);
  });

  it.each([{}, { statelessWorker: { maxWorkers: 1 } }])(
    "is replaced after maxTurnMs if a call waits (%o)",
    async (options) => {
      const { job, test, events } = await jobs({ options });
      const calls = Promise.all([failure(job().hang()), job().which()]);
      await test.advanceTime(2 * HOUR - MINUTE);
      expect(events).toEqual([]);
      const [error, queued] = await calls;
      expect(error).toMatchObject({ outcome: "unknown", message: expect.stringMatching(/Job\/a\.hang.*maxTurnMs/) });
      expect([queued, events]).toEqual([2, ["aborted"]]);
    },
  );

  it("runs on while it holds up nobody, and is replaced as soon as it does", async () => {
    const { job, test, events } = await jobs({ options: { maxTurnMs: MINUTE } });
    const hung = failure(job().hang());
    await test.advanceTime(DAY);
    expect(events).toEqual([]);
    expect([await job("a", 1_000).which(), (await hung).code]).toEqual([2, "ACTIVATION_ENDED"]);
  });

  it("is replaced if it interleaves, but fills the grain's running turns or holds up its end", async () => {
    const { job, test } = await jobs({ siloOptions: { maxTurnMs: MINUTE, limits: { maxRunningTurns: 1 } } });
    const polls = [failure(job("full").poll()), failure(job("ending").poll())];
    await test.advanceTime(1_000);
    expect(await failure(job("full").poll())).toMatchObject({ code: "OVERLOADED" });
    await job("ending").quit(0);
    for (const { message } of await Promise.all(polls)) expect(message).toMatch(/maxTurnMs/);
  });

  it("is replaced once its caller has gone, and nothing else would ever collect the grain", async () => {
    const { job, test } = await jobs();
    await failure(job("a", 100).hang());
    await test.advanceTime(2 * HOUR + MINUTE);
    expect(await test.client.management.activations()).toEqual([]);
  });

  it("is replaced with the others that nobody awaits, once the youngest has had its time", async () => {
    const { job, test, events } = await jobs({ options: { reentrant: true } });
    await Promise.all([1, 2].map(() => failure(job("a", 100).hang())));
    await test.advanceTime(HOUR);
    await job().tell(DAY);
    await test.advanceTime(2 * HOUR - MINUTE);
    expect(await test.client.management.activations()).toHaveLength(1);
    await test.advanceTime(2 * MINUTE);
    expect([await test.client.management.activations(), events]).toEqual([[], ["aborted", "aborted", "told"]]);
  });
});

it.each([{}, { statelessWorker: { maxWorkers: 1 } }])(
  "drops one-way calls that wait too long (%o)",
  async (options) => {
    const { job, test, events, logged, runtime } = await jobs({ options });
    const working = job().work(5 * MINUTE);
    for (let count = 0; count < 500; count++) await job().tell();
    await job().tellLater();
    await test.advanceTime(29_000);
    expect(runtime().site.backlog.calls).toBe(501);
    await test.advanceTime(2_000);
    expect(runtime().site.backlog.calls).toBe(1);
    await working;
    await test.advanceTime(100);
    expect([events, logged(/expired/).length]).toEqual([["told"], 1]);
  },
);

describe("management.deactivate", () => {
  it("ends a grain on any silo, from a client or a silo, and activates none", async () => {
    const { job, test, events, activations } = await jobs({ silos: 3 });
    for (const { management } of [test.client, ...test.silos]) {
      await job().which();
      await management.deactivate(job());
      expect(events.splice(0)).toEqual(["a requested"]);
      await management.deactivate(job());
    }
    expect([activations(), events]).toEqual([4, []]);
  });

  it("ends the stateless workers of every silo", async () => {
    const { job, test } = await jobs({ silos: 2, options: { statelessWorker: true } });
    await Promise.all(test.silos.flatMap((silo) => [1, 2].map(() => job("a", 1_000, silo).work(10))));
    expect(await test.client.management.activations()).toHaveLength(4);
    await test.client.management.deactivate(job());
    expect(await test.client.management.activations()).toEqual([]);
  });

  it("lets a short turn finish, and fences a stuck one", async () => {
    const { job, test } = await jobs();
    const calls = Promise.all([job("short").work(5_000), failure(job().hang()), job().which()]);
    await test.advanceTime(10);
    const before = test.now;
    await Promise.all(["short", "a"].map((key) => test.client.management.deactivate(job(key))));
    expect(test.now - before).toBeLessThan(10_100);
    expect(await calls).toMatchObject([1, { code: "ACTIVATION_ENDED" }, 3]);
  });

  it("refuses an unknown type, and a client that is no operator", async () => {
    const Other = grainInterface<object>("Other", { methods: {} });
    const test = await cluster({
      clientOptions: { token: "user" },
      configure: (silo) =>
        silo.authenticateClients(({ token }) => ({ id: token!, claims: { operator: token === "operator" } })),
    });
    const deactivate = ({ management }: typeof test.client) =>
      failure(management.deactivate(test.client.getGrain(Other, "a")));
    expect((await deactivate(test.client)).code).toBe("ACCESS_DENIED");
    expect((await deactivate(await test.addClient({ token: "operator" }))).code).toBe("UNKNOWN_GRAIN_TYPE");
  });
});
