import { expect, it } from "vitest";
import { SimulatedCluster } from "../cluster/index.ts";
import { World } from "../world/index.ts";
import { Roster } from "./roster.ts";

/** A newcomer evicts the only silo while that is paused. `fault` strikes the old silo's calls to the table first. */
async function evictionByNewcomer(fault?: { effect: string; delayMs: number }, isLiftedInTime = false) {
  const world = new World({ seed: 1 });
  const cluster = new SimulatedCluster(world, () => undefined);
  const roster = new Roster(cluster);
  const start = (host) => cluster.startSilo(host, { logLevel: "silent", membership: { leaseMs: 3_000 } }, () => {});
  const old = start("a");
  await world.driver.hurry(old.started);
  const struck = fault && world.stores.faults.add({ ...fault, matches: ({ host }) => host === "a" });
  await world.advance(2_000);
  if (isLiftedInTime) struck.lift();
  await world.advance(5_000);
  old.entry.process.pause();
  await world.driver.hurry(start("b").started);
  world.driver.close();
  expect(roster.evicted).toEqual([roster.memberOf(old.entry.process)]);
  expect(roster.evicted[0].lostAtMs).toBeGreaterThan(7_000);
  return roster;
}

it.each([
  ["fails", { effect: "fail", delayMs: 0 }],
  ["hangs", { effect: "hang", delayMs: 0 }],
  ["takes more than a third of a lease", { effect: "slow", delayMs: 1_100 }],
])("sees the documented exception if the old silo's table %s", async (_, fault) => {
  expect((await evictionByNewcomer(fault)).wasSplit).toBe(true);
});

it.each([
  ["was healthy", undefined, false],
  ["was only a little slow", { effect: "slow", delayMs: 900 }, false],
  ["had recovered", { effect: "fail", delayMs: 0 }, true],
])("excuses nothing if its table %s", async (_, fault, isLiftedInTime) => {
  expect((await evictionByNewcomer(fault, isLiftedInTime)).wasSplit).toBe(false);
});
