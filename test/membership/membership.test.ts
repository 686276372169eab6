import { EvictedError, StartupError } from "@quern/core/errors";
import { memory } from "@quern/providers/memory";
import { STORE_EFFECTS } from "@quern/testing/world";
import { describe, expect, it } from "vitest";
import { Members, type Node } from "./members.ts";

const statuses = ({ membership }: Node) => Array.from(membership.view.members.values(), (member) => member.status);
const trio = async (seed?: number) => {
  const members = await Members.of(3, seed);
  const [a, b, c] = members.nodes as [Node, Node, Node];
  return { members, world: members.world, a, b, c };
};
const ALL_ACTIVE = ["active", "active", "active"];

describe("joining and leaving", () => {
  it("gives silos that start together one view, with their profiles", async () => {
    const { a, b, c } = await trio();
    expect(statuses(a)).toEqual(ALL_ACTIVE);
    expect(b.membership.view).toEqual(a.membership.view);
    expect(a.membership.view.members.get(c.id)).toMatchObject({ grainTypes: { Cart: { version: 2 } } });
    expect(new Set(Array.from(a.membership.view.members.values(), (member) => member.activeSince)).size).toBe(3);
  });

  it("has told its peers by the time that it is active, so that they can place grains on it", async () => {
    const { members, a, b, c } = await trio();
    const seen = await members.run(members.start("new").then(() => [a, b, c].map(statuses)));
    expect(seen).toEqual(Array(3).fill([...ALL_ACTIVE, "active"]));
  });

  it("tells the peers of a silo that has left at once, and makes nobody wait for it", async () => {
    const { members, a, c } = await trio();
    await members.run(c.membership.leave());
    await members.run(c.membership.finish());
    expect(members.isLeased(c)).toBe(false);
    expect(members.hasFenced(a, c)).toBe(true);
    expect(c.eviction).toBeUndefined();
  });

  it("finishes in bounded time while the table hangs, and leaves no timer", async () => {
    const members = await Members.of(1);
    members.failTable("hang");
    const start = members.world.now;
    await members.run((members.nodes[0] as Node).membership.finish());
    expect(members.world.now - start).toBeLessThan(3_100);
    expect(members.world.timeline.nextAt()).toBe(Number.POSITIVE_INFINITY);
  });

  it("keeps only the last ended rows", async () => {
    const members = await Members.of(1);
    for (let round = 0; round < 30; round++) {
      await members.run(members.start(`n${round}`).then((node) => node.membership.finish()));
    }
    expect(statuses(members.nodes[0] as Node).filter((status) => status === "left").length).toBeLessThanOrEqual(17);
  });

  it("fails a newcomer that cannot reach a beating silo, and evicts nobody for it", async () => {
    const members = await Members.of(1);
    const [a] = members.nodes as [Node];
    const newcomer = await members.run(members.create("new", { joinTimeoutMs: 20_000 }));
    members.cut([newcomer], [a]);
    const error = await members.run(newcomer.membership.announce().catch((thrown) => thrown));
    expect(error instanceof EvictedError || error instanceof StartupError).toBe(true);
    expect(a.eviction).toBeUndefined();
  });

  it("names the table when it cannot be reached at the start", async () => {
    const members = new Members();
    members.failTable("fail");
    const starting = members.run(members.start("a", { joinTimeoutMs: 5_000 }));
    await expect(starting).rejects.toThrow(/membership table could not be changed in time: Simulated/);
  });
});

describe("crashes", () => {
  it.each([2, 3, 8])("fences a killed silo, one of %i, within 2.4 s", async (count) => {
    for (let seed = 0; seed < 5; seed++) {
      const members = await Members.of(count, seed);
      const [lost, ...rest] = members.nodes as [Node, ...Node[]];
      lost.process.kill();
      expect(await members.until(() => rest.every((node) => members.hasFenced(node, lost)))).toBeLessThan(2_400);
      expect(members.isLeased(lost)).toBe(false);
    }
  });

  it("lets the last of twelve silos take over from all the others", async () => {
    const members = await Members.of(12);
    const [last, ...lost] = members.nodes as [Node, ...Node[]];
    for (const node of lost) node.process.kill();
    expect(await members.until(() => lost.every((node) => members.hasFenced(last, node)))).toBeLessThan(5_000);
  });

  it("starts a new silo within 2 s after all were killed, with no clean-up", async () => {
    const members = await Members.of(5);
    const lost = [...members.nodes];
    for (const node of lost) node.process.kill();
    const start = members.world.now;
    const fresh = await members.run(members.start("new"));
    await members.until(() => lost.every((node) => members.hasFenced(fresh, node)));
    expect(members.world.now - start).toBeLessThan(2_000);
  });

  it("marks the earlier generation on its address dead at once, and still waits for its lease", async () => {
    const { members, a, c } = await trio();
    c.process.kill();
    const again = await members.run(members.create(c.process.host));
    void again.membership.announce();
    expect(await members.until(() => a.membership.view.members.get(c.id)?.status === "dead")).toBeLessThan(100);
    expect(members.isLeased(c)).toBe(true);
    await members.run(again.membership.fenced(c.id) as Promise<void>);
    expect(members.isLeased(c)).toBe(false);
  });

  it("does not make a newcomer wait for a silo that was fenced long ago", async () => {
    const { members, a, c } = await trio();
    c.process.kill();
    await members.until(() => members.hasFenced(a, c));
    expect(members.hasFenced(await members.run(members.start("new")), c)).toBe(true);
  });
});

describe("pauses and partitions", () => {
  it("evicts nobody for a 3 s stall, or for wall clocks that differ by minutes", async () => {
    const { members, world, a, c } = await trio();
    a.process.wallSkewMs = 600_000;
    for (let round = 0; round < 10; round++) {
      c.process.pause();
      await world.advance(3_000);
      c.process.resume();
      expect(await members.until(() => members.isLeased(c))).toBeLessThan(100);
      await world.advance(1_137);
    }
    expect(statuses(a)).toEqual(ALL_ACTIVE);
  });

  it("evicts nobody when every silo stands still together", async () => {
    const { members, world, a } = await trio();
    for (const node of members.nodes) node.process.pause();
    await world.advance(30_000);
    for (const node of members.nodes) {
      node.process.resume();
      await world.advance(700);
    }
    await world.advance(10_000);
    expect(statuses(a)).toEqual(ALL_ACTIVE);
  });

  it("wakes a frozen silo without a lease, and stops it", async () => {
    const { members, world, a, b, c } = await trio();
    c.process.pause();
    await members.until(() => members.hasFenced(a, c));
    c.process.resume();
    expect(members.isLeased(c)).toBe(false);
    await world.advance(100);
    expect(c.eviction).toBeInstanceOf(EvictedError);
    expect([a.eviction, b.eviction]).toEqual([undefined, undefined]);
  });

  it("keeps two silos that reach each other only through a third", async () => {
    const { members, world, a, b } = await trio();
    members.cut([a], [b]);
    await world.advance(30_000);
    expect(a.membership.view.version).toBe(6);
  });

  it("keeps the larger side of a partition", async () => {
    for (let seed = 0; seed < 5; seed++) {
      const members = await Members.of(5, seed);
      members.cut(members.nodes.slice(0, 2), members.nodes.slice(2));
      await members.world.advance(15_000);
      expect(members.nodes.map((node) => node.eviction !== undefined)).toEqual([true, true, false, false, false]);
    }
  });

  it("withdraws a vote once the silo answers again", async () => {
    const { members, world, a, b, c } = await trio();
    members.cut([a], [b, c]);
    const table = members.failTable("fail", [b]);
    await members.until(() => c.membership.view.version > 6);
    world.links.healAll();
    table.lift();
    await world.advance(10_000);
    expect(a.membership.view.version).toBe(8);
    expect(statuses(a)).toEqual(ALL_ACTIVE);
  });
});

describe("the table", () => {
  it.each([
    [1, "fail"],
    [3, "fail"],
    [3, "hang"],
  ] as const)("keeps the leases of %i silos through 60 s in which calls %s", async (count, effect) => {
    const members = await Members.of(count);
    const outage = members.failTable(effect);
    for (let step = 0; step < 700; step++) {
      if (step === 600) outage.lift();
      await members.world.advance(100);
      expect(members.nodes.every((node) => members.isLeased(node))).toBe(true);
    }
  });

  it("keeps a silo whose own calls hang, and shows it new views through its peers", async () => {
    const { members, world, a } = await trio();
    members.failTable("hang", [a]);
    await world.advance(10_000);
    await members.run(members.start("new"));
    await world.advance(20_000);
    expect(statuses(a)).toEqual([...ALL_ACTIVE, "active"]);
    expect(members.isLeased(a)).toBe(true);
  });

  it("evicts a silo that answers probes but can get no lease", async () => {
    const { members, a, b, c } = await trio();
    members.failTable("fail", [a]);
    members.cut([a], [b]);
    await members.until(() => members.hasFenced(c, a), 20_000);
    await members.until(() => a.eviction !== undefined, 5_000);
  });

  it("does not let a lone silo renew a lapsed lease by itself", async () => {
    const members = await Members.of(1);
    const [a] = members.nodes as [Node];
    members.failTable("fail");
    a.process.pause();
    await members.world.advance(7_000);
    a.process.resume();
    await members.world.advance(5_000);
    expect(members.isLeased(a)).toBe(false);
  });

  it("stops every silo within a heartbeat when it is wiped", async () => {
    const { members, world } = await trio();
    members.backEnd = memory();
    const fresh = await members.run(members.start("new"));
    await world.advance(1_100);
    expect(members.nodes.map((node) => node.eviction?.name)).toEqual([...Array(3).fill("EvictedError"), undefined]);
    expect(statuses(fresh)).toEqual(["active"]);
  });

  it("gets two heartbeats a second from each idle silo, whatever the size of the cluster", async () => {
    const members = new Members();
    for (let index = 0; index < 40; index++) await members.run(members.start(`h${index}`));
    await members.world.advance(2_000);
    const calls: string[] = [];
    members.world.stores.observe(({ method }) => calls.push(method));
    members.requests = 0;
    await members.world.advance(10_000);
    expect(calls.filter((method) => method === "read").length).toBe(0);
    expect(calls.length / 40 / 10).toBeCloseTo(2, 1);
    expect(members.requests / 40 / 10).toBeCloseTo(6, 0);
  });
});

it("never counts a silo as fenced while it has a lease, under random faults", async () => {
  let fencesChecked = 0;
  for (let seed = 0; seed < Number(process.env.QUERN_SEEDS ?? 40); seed++) {
    const members = await Members.of(3 + (seed % 3), seed);
    const { world, nodes } = members;
    const { random } = world;
    const lasting = (undo: () => void) => void world.sleep(random.magnitude(500, 20_000)).then(undo);
    for (let step = 0; step < 400; step++) {
      const [node, other] = [random.pick(nodes), random.pick(nodes)];
      const faults = [
        () => node.process.kill(),
        () => void members.start(`n${step}`).catch(() => {}),
        () => lasting((node.process.pause(), () => node.process.resume())),
        () => lasting(world.links.cut(node.process.host, other.process.host)),
        () => lasting(((node.refuses = true), () => (node.refuses = false))),
        () => lasting(((node.cannotDial = true), () => (node.cannotDial = false))),
        () => nodes.forEach((peer) => lasting(world.links.cut(node.process.host, peer.process.host))),
        () => {
          const fault = members.failTable(random.pick(STORE_EFFECTS), random.chance(0.3) ? undefined : [node]);
          lasting(() => fault.lift());
        },
      ];
      if (random.chance(0.04)) random.pick(faults)();
      await members.run(world.sleep(100));
      for (const judge of nodes.filter((each) => each.process.state === "running" && members.isLeased(each))) {
        for (const lost of nodes.filter((each) => members.hasFenced(judge, each))) {
          fencesChecked++;
          if (!members.isLeased(lost)) continue;
          // The documented exception: all the silos of its view are cut off, and none has heard of the newcomer.
          const island = nodes.filter(({ id }) =>
            /ing|active/.test(lost.membership.view.members.get(id)?.status ?? ""),
          );
          if (island.some(({ membership }) => membership.view.members.has(judge.id)))
            throw new Error(`Seed ${seed}: ${judge.id} fenced ${lost.id} at ${world.now}`);
        }
      }
    }
    world.driver.close();
  }
  expect(fencesChecked).toBeGreaterThan(1_000);
});
