import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { until } from "../hosts/until.ts";
import { type Build, buildRelease, current } from "./builds.ts";
import { MixedCluster, type RunningSilo } from "./mixed-cluster.ts";
import { releases } from "./releases.ts";
import { RemoteFollowing } from "./remote-following.ts";
import { RemoteLoad } from "./remote-load.ts";

// A streaming call lives in its activation, so it fails when that silo stops, also among silos of one release.
const endedByAStop = ["streaming"];
const durableKinds = ["write", "relayed", "idempotent", "transaction", "outbox", "stream"];
// So many that chance alone never keeps all of a dead silo's grains from one of the survivors.
const grainsToLose = 50;

describe.each(releases)("from release $version", { timeout: 400_000 }, ({ commit }) => {
  let folder: string;
  let released: Build;
  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "quern-release-"));
    released = await buildRelease(commit, folder);
  });
  afterAll(() => rmSync(folder, { recursive: true, force: true }));

  it("replaces three silos one at a time under a released client's load, and fails no call", async () => {
    const cluster = new MixedCluster();
    const oldSilos = await Promise.all([released, released, released].map((build) => cluster.addSilo(build)));
    const client = await cluster.addClient(released);
    const load = new RemoteLoad(cluster, client);
    await client.run("startMetronome");
    await load.start();
    await load.untilServedEverywhere();

    for (const old of oldSilos) {
      await cluster.addSilo(current);
      await load.untilServedEverywhere();
      await load.stop(endedByAStop);
      expect(await old.process.endWith("SIGTERM")).toBe(0);
      await load.start(endedByAStop);
      await load.untilServedEverywhere();
    }

    expect(cluster.silos.map(({ process }) => process.build)).toEqual([current, current, current]);
    const ticks = await client.run<number>("metronomeTicks");
    await until("a released silo's reminder ticks", async () => (await client.run<number>("metronomeTicks")) > ticks);
    await load.expectEachEffectOnce();
  });

  it("carries subscriptions, backlogs, tokens and dead letters over, and fails no call", async () => {
    const cluster = new MixedCluster({ streams: { maxAttempts: 2 } });
    const addOld = () => cluster.addSilo(released);
    const [first, second, last] = await Promise.all([addOld(), addOld(), addOld()]);
    const following = new RemoteFollowing(await cluster.addClient(released));
    async function replace(silo: RunningSilo): Promise<RunningSilo> {
      const successor = await cluster.addSilo(current);
      expect(await silo.process.endWith("SIGTERM")).toBe(0);
      await following.untilFlowing();
      return successor;
    }
    await following.begin();

    const early = await replace(first);
    await replace(second);
    await following.replay(1);
    // Its logs have moved, so the released silo has to hand on those that fall to it.
    await replace(early);
    await replace(last);

    await following.replay(2);
    await following.expectLetters([3]);
    await following.replay(3);
    await following.expectLetters([]);
    await following.expectEachEventOnce();
  });

  it("loses no acknowledged write when a released silo is killed, and then a current one", async () => {
    const cluster = new MixedCluster();
    const silos = await Promise.all([released, current, released, current].map((build) => cluster.addSilo(build)));
    const client = await cluster.addClient(released);
    const load = new RemoteLoad(cluster, client, { mayFail: true });
    await load.start(durableKinds);
    await load.untilServedEverywhere();

    for (const victim of silos.slice(0, 2)) {
      let keys: string[] = [];
      await until("the victim has written many books", async () => {
        keys = await client.run<string[]>("booksWrittenOn", victim.address);
        return keys.length >= grainsToLose;
      });
      expect(await victim.process.endWith("SIGKILL")).toBe("SIGKILL");
      let heirs: (string | null)[] = [];
      await until("its books answer again", async () => {
        heirs = await client.run<(string | null)[]>("silosOfBooks", keys);
        return !heirs.includes(null);
      });
      expect(new Set(heirs.map((address) => cluster.buildAt(address!)))).toEqual(new Set(["released", "current"]));
      await load.untilServedEverywhere();
    }

    expect(silos.map(({ process }) => process.isRunning)).toEqual([false, false, true, true]);
    await load.expectEachEffectOnce();
  });

  it("serves a current client from released silos", async () => {
    const cluster = new MixedCluster();
    await Promise.all([released, released].map((build) => cluster.addSilo(build)));
    const load = new RemoteLoad(cluster, await cluster.addClient(current));
    await load.start();
    await load.untilServedEverywhere();
    await load.expectEachEffectOnce();
  });
});
