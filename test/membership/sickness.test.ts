import { describe, expect, it } from "vitest";
import { Members, type Node } from "./members.ts";

const evictions = (members: Members) => members.nodes.map((node) => node.eviction !== undefined);
const recordedLease = async (members: Members, { id }: Node) => {
  const { membership } = await members.backEnd.open({ roles: ["membership"] } as never);
  const { rows } = await membership!.read("c");
  return JSON.parse(rows.find((row) => row.siloId === id)!.data).leaseMs;
};
async function stall(members: Members, node: Node, durationMs: number) {
  node.process.pause();
  await members.run(members.world.sleep(durationMs));
  node.process.resume();
}
/** Whether the condition holds at every look in that time. */
async function holdsFor(members: Members, durationMs: number, condition: () => boolean) {
  for (let passedMs = 0; passedMs < durationMs; passedMs += 50) {
    await members.run(members.world.sleep(50));
    if (!condition()) return false;
  }
  return true;
}

describe("the majority", () => {
  it.each([
    [3, 1, 8_000],
    [5, 2, 8_000],
    [5, 2, 60_000],
    [12, 5, 8_000],
  ])("of %i wins against %i, after a table outage of %i ms", async (count, fewer, outageMs) => {
    for (let seed = 0; seed < 3; seed++) {
      const members = await Members.of(count, seed);
      const outage = members.failTable(seed === 0 ? "hang" : "fail");
      members.cut(members.nodes.slice(0, fewer), members.nodes.slice(fewer));
      await members.world.advance(outageMs);
      outage.lift();
      await members.world.advance(15_000);
      expect(evictions(members)).toEqual(members.nodes.map((_, index) => index < fewer));
    }
  });

  it.each([
    [2, 1],
    [3, 1],
    [4, 2],
    [5, 2],
    [12, 5],
  ])("of %i outlives %i that answer but cannot dial, which say why they go", async (count, sick) => {
    const members = await Members.of(count);
    for (const node of members.nodes.slice(0, sick)) node.cannotDial = true;
    await members.world.advance(20_000);
    expect(evictions(members)).toEqual(members.nodes.map((_, index) => index < sick));
    expect(members.nodes[0]?.eviction?.message).toMatch(/could not reach most of the other silos/);
  });

  it("wins when the minority's heartbeats, long given up, all land before its own", async () => {
    const members = await Members.of(5);
    const [fewer, more] = [members.nodes.slice(0, 2), members.nodes.slice(2)];
    members.cut(fewer, more);
    await members.world.advance(1_500);
    // The minority has read the majority's last counts.
    const longer = members.failTable("hang", more);
    await members.world.advance(600);
    const shorter = members.failTable("hang", fewer);
    await members.world.advance(40_000);
    for (const outage of [shorter, longer]) {
      outage.lift();
      await members.world.advance(1_000);
    }
    await members.world.advance(15_000);
    expect(evictions(members)).toEqual([true, true, false, false, false]);
  });

  it("is the largest part when no part has half", async () => {
    const members = await Members.of(7);
    const parts = [members.nodes.slice(0, 2), members.nodes.slice(2, 4), members.nodes.slice(4)] as const;
    members.cut(parts[0], [...parts[1], ...parts[2]]);
    members.cut(parts[1], parts[2]);
    await members.world.advance(30_000);
    expect(evictions(members)).toEqual([true, true, true, true, false, false, false]);
  });

  it("is one silo when none reaches another", async () => {
    const members = await Members.of(5);
    for (const node of members.nodes) node.cannotDial = true;
    await members.world.advance(30_000);
    expect(evictions(members).filter((isEvicted) => !isEvicted)).toHaveLength(1);
  });

  it("wins although its heartbeats are far slower than the minority's", async () => {
    const members = new Members();
    const quick = await members.run(members.start("quick"));
    const slow = { heartbeatMs: 10_000 };
    const others = [await members.run(members.start("a", slow)), await members.run(members.start("b", slow))];
    members.cut([quick], others);
    await members.world.advance(60_000);
    expect(evictions(members)).toEqual([true, false, false]);
  });

  it("of two is the one that can be connected to", async () => {
    const members = await Members.of(2);
    (members.nodes[1] as Node).refuses = true;
    await members.world.advance(20_000);
    expect(evictions(members)).toEqual([false, true]);
  });
});

describe("a silo that stalls again and again", () => {
  it.each(["kill", "pause"] as const)("still casts the second vote after a %s", async (harm) => {
    const members = await Members.of(3);
    const [a, busy, lost] = members.nodes as [Node, Node, Node];
    lost.process[harm]();
    for (let round = 0; round < 15 && !members.hasFenced(a, lost); round++) {
      await stall(members, busy, 1_600);
      await members.run(members.world.sleep(800));
    }
    expect([members.hasFenced(a, lost), busy.eviction]).toEqual([true, undefined]);
  });

  it("is not evicted when every answer of its own is late", async () => {
    const members = await Members.of(3);
    const [, , slow] = members.nodes as [Node, Node, Node];
    const answer = slow.handlers.get("membership.probe")!;
    slow.handlers.set("membership.probe", (...args) => members.world.sleep(2_600).then(() => answer(...args)));
    await members.world.advance(30_000);
    expect(evictions(members)).toEqual([false, false, false]);
  });
});

describe("a refused connection", () => {
  it("evicts no silo whose heartbeats go on, until it has lasted as long as a silence would", async () => {
    const members = await Members.of(3);
    const [, , c] = members.nodes as [Node, Node, Node];
    c.refuses = true;
    await members.world.advance(3_000);
    c.refuses = false;
    await members.world.advance(10_000);
    expect(evictions(members)).toEqual([false, false, false]);
  });

  it("frees no grain of a live silo while its peers' grants keep its lease up", async () => {
    for (let seed = 0; seed < 10; seed++) {
      const members = await Members.of(3, seed);
      const [a, , c] = members.nodes as [Node, Node, Node];
      members.failTable("hang", [c]);
      await members.world.advance(3_000);
      c.refuses = true;
      await members.until(() => members.hasFenced(a, c));
      expect(members.isLeased(c)).toBe(false);
    }
  });
});

describe("a lease", () => {
  it("is not extended by a lone silo that stalls, wakes and stalls again while the table is healthy", async () => {
    for (const firstMs of [400, 900, 1_100, 1_400, 5_600]) {
      const members = await Members.of(1, firstMs);
      const [a] = members.nodes as [Node];
      // Its heartbeats get no time to leave the process.
      members.failTable("hang");
      await stall(members, a, firstMs);
      await members.run(members.world.sleep(1));
      await stall(members, a, 1_500 - Math.min(firstMs, 1_499));
      expect(members.isLeased(a)).toBe(false);
    }
  });

  it("ends when the wall clock jumps ahead, as after a suspend, and the next heartbeat renews it", async () => {
    const members = await Members.of(3);
    const [a] = members.nodes as [Node];
    expect(members.isLeased(a)).toBe(true);
    a.process.wallSkewMs += 20_000;
    expect(members.isLeased(a)).toBe(false);
    expect(await members.until(() => members.isLeased(a))).toBeLessThan(600);
  });

  it("is no longer for a wall clock that has jumped back", async () => {
    const members = await Members.of(3);
    const [a] = members.nodes as [Node];
    a.process.wallSkewMs -= 20_000;
    await stall(members, a, 1_600);
    expect(members.isLeased(a)).toBe(false);
  });

  it("of another silo is waited out in full, however the wall clock jumps", async () => {
    const members = await Members.of(2);
    const [a, b] = members.nodes as [Node, Node];
    b.process.kill();
    await members.until(() => ((a.process.wallSkewMs += 100), members.hasFenced(a, b)));
    expect(members.isLeased(b)).toBe(false);
  });

  it.each([1, 2, 3])("comes back after a 3 s stall of one of %i silos while the table is down", async (count) => {
    const members = await Members.of(count);
    members.failTable("fail");
    for (let round = 0; round < 3; round++) {
      await members.world.advance(2_000);
      await stall(members, members.nodes[0] as Node, 3_000);
      expect(await members.until(() => members.nodes.every((node) => members.isLeased(node)))).toBeLessThan(2_000);
    }
  });

  it("comes back after a long stall while the table is down, if any peer has stayed awake", async () => {
    const members = await Members.of(3);
    members.failTable("fail");
    await Promise.all(members.nodes.slice(1).map((node) => stall(members, node, 20_000)));
    expect(await members.until(() => members.nodes.every((node) => members.isLeased(node)))).toBeLessThan(3_000);
  });

  it("comes back only from the table after every silo has stood still for long", async () => {
    const members = await Members.of(3);
    const outage = members.failTable("fail");
    await Promise.all(members.nodes.map((node) => stall(members, node, 20_000)));
    expect(await holdsFor(members, 10_000, () => !members.nodes.some((node) => members.isLeased(node)))).toBe(true);
    outage.lift();
    await members.until(() => members.nodes.every((node) => members.isLeased(node)), 1_000);
  });
});

describe.each([700, 2_000, 3_200, 7_000])("a table that answers in %i ms", (delayMs) => {
  it.each([1, 3])("lets none of %i leases lapse, and shortens them again when it is quick", async (count) => {
    const members = await Members.of(count);
    const [a] = members.nodes as [Node];
    const slowness = members.failTable("slow", undefined, delayMs);
    expect(await holdsFor(members, 90_000, () => members.nodes.every((node) => members.isLeased(node)))).toBe(true);
    expect(await recordedLease(members, a)).toBeGreaterThan(2 * delayMs);
    slowness.lift();
    expect(await holdsFor(members, 30_000, () => members.nodes.every((node) => members.isLeased(node)))).toBe(true);
    expect(await recordedLease(members, a)).toBe(1_500);
  });

  it("still evicts a killed silo, and takes a new one", async () => {
    const members = await Members.of(3);
    const [a, b, c] = members.nodes as [Node, Node, Node];
    members.failTable("slow", undefined, delayMs);
    c.process.kill();
    await members.until(() => members.hasFenced(a, c) && members.isLeased(a) && members.isLeased(b), 120_000);
    await members.run(members.start("new", { joinTimeoutMs: 120_000 }));
    expect(evictions(members)).toEqual([false, false, false, false]);
  });

  it("waits out the longer lease of a silo that freezes", async () => {
    const members = await Members.of(3);
    const [a, , c] = members.nodes as [Node, Node, Node];
    members.failTable("slow", [c], delayMs);
    await members.world.advance(60_000);
    c.process.pause();
    await members.until(() => members.hasFenced(a, c));
    expect(members.isLeased(c)).toBe(false);
  });
});
