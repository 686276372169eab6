import { readFileSync } from "node:fs";
import { parseOptions } from "@quern/core/option-parsing";
import { describe, expect, it } from "vitest";
import { lastHeartbeatBy } from "./fences.ts";
import { membershipOptions } from "./options.ts";
import { decodeRow, encodeRow, rowsToRemove, type SiloRecord, snapshotOf } from "./rows.ts";
import { sightingsAfter } from "./sightings.ts";
import { losingShare, nextVerdict, silosToWatch } from "./verdicts.ts";
import type { Health } from "./watch.ts";

const options = parseOptions("membership", membershipOptions, {});
const base: SiloRecord = { address: "h:1", status: "active", leaseMs: 6_000, votes: [], grainTypes: {}, metadata: {} };
const table = (records: Record<string, Partial<SiloRecord>>) =>
  snapshotOf(
    10,
    Object.entries(records).map(([id, record]) => encodeRow(id, { ...base, ...record })),
  );
const sighting = (isStale: boolean) => ({
  heartbeats: 5,
  since: 100,
  ownHeartbeats: 0,
  readAt: 4_000,
  beatAfter: 0,
  hasMissedBeats: isStale,
  isStale,
});

/** Silo a reaches every silo of which `health` says nothing else. */
function evidence(ids: string[], health: Record<string, Health>, stale: string[] = [], probers: string[] = []) {
  const all = new Map(ids.filter((id) => id !== "a").map((id) => [id, health[id] ?? "well"] as const));
  return {
    self: "a",
    health: all,
    reached: new Set([...all].filter(([, seen]) => seen === "well" || seen === "unleased").map(([id]) => id)),
    probers: new Set(probers),
    sightings: new Map(stale.map((id) => [id, sighting(true)])),
    now: 4_100,
  };
}

describe("the verdict of silo a on silo z", () => {
  const verdict = (records: Record<string, Partial<SiloRecord>>, health: Health, stale: string[] = []) => {
    const edit = nextVerdict(table(records), evidence(Object.keys(records), { z: health }, stale));
    return edit && `${edit.record.status} ${edit.record.votes.join()}`.trim();
  };

  it("needs two votes when there are two voters", () => {
    expect(verdict({ a: {}, b: {}, z: {} }, "silent")).toBe("active a");
    expect(verdict({ a: {}, b: {}, z: { votes: ["a"] } }, "silent")).toBeUndefined();
    expect(verdict({ a: {}, b: {}, z: { votes: ["b"] } }, "silent")).toBe("dead b,a");
  });

  it("needs one when the other voters are stale", () => {
    expect(verdict({ a: {}, b: {}, z: { votes: ["a"] } }, "silent", ["b"])).toBe("dead a");
  });

  it("does not count the vote of a silo that has ended or is stale", () => {
    const records = { a: {}, b: { status: "dead" as const }, c: {}, d: {}, z: { votes: ["b", "c"] } };
    expect(verdict(records, "silent", ["c"])).toBe("active b,c,a");
  });

  it("is withdrawn only by an answer", () => {
    expect(verdict({ a: {}, b: {}, z: { votes: ["a"] } }, "doubtful")).toBeUndefined();
    expect(verdict({ a: {}, b: {}, z: { votes: ["a"] } }, "well")).toBe("active");
  });

  it("needs a stale row if the voter is joining, or if the silo answers", () => {
    expect(verdict({ a: { status: "joining" }, z: {} }, "silent")).toBeUndefined();
    expect(verdict({ a: { status: "joining" }, z: {} }, "silent", ["z"])).toBe("dead a");
    expect(verdict({ a: {}, z: {} }, "unleased")).toBeUndefined();
    expect(verdict({ a: {}, z: {} }, "unleased", ["z"])).toBe("dead a");
  });
});

describe("the sides of a split", () => {
  const five = table({ a: {}, b: {}, c: {}, d: {}, e: {} });
  const two = table({ a: {}, b: {} });
  const seen = (health: Record<string, Health>, stale?: string[]) => evidence([...five.rows.keys()], health, stale);

  it("let only the larger one vote, and make the smaller one go", () => {
    expect(nextVerdict(five, seen({ d: "apart", e: "apart" }))?.siloId).toBe("d");
    expect(losingShare(five, seen({ d: "apart", e: "apart" }))).toBeUndefined();
    expect(nextVerdict(five, seen({ c: "apart", d: "apart", e: "apart" }))).toBeUndefined();
    expect(losingShare(five, seen({ c: "apart", d: "apart", e: "apart" }))).toBeCloseTo(0.4);
  });

  it("do not count silos whose heartbeats have stopped, or may have", () => {
    const silent = { c: "silent", d: "silent", e: "silent" } as const;
    expect(losingShare(five, seen(silent))).toBeUndefined();
    expect(nextVerdict(five, seen(silent))).toBeUndefined();
    expect(nextVerdict(five, seen(silent, ["c", "d"]))?.siloId).toBe("c");
  });

  it("do not let a silo that reaches nobody evict one that has stalled", () => {
    expect(nextVerdict(five, seen({ b: "gone", c: "silent", d: "silent", e: "silent" }))).toBeUndefined();
  });

  it("give a tie to the silo that both dials and has clients", () => {
    expect(nextVerdict(two, evidence(["a", "b"], { b: "apart" }))?.record.status).toBe("dead");
    expect(nextVerdict(two, evidence(["a", "b"], { b: "apart" }, [], ["b"]))).toBeUndefined();
    expect(losingShare(two, evidence(["a", "b"], { b: "apart" }, [], ["b"]))).toBe(0.5);
  });
});

it("watches its successors, more for each that fails or is joining, and any silo with a vote", () => {
  const plain = { a: {}, b: {}, c: {}, d: {}, e: {}, f: {}, g: {} };
  expect(silosToWatch(table(plain), "f", 2, () => false)).toEqual(["g", "a"]);
  expect(silosToWatch(table(plain), "f", 2, (id) => id === "g")).toEqual(["g", "a", "b", "c"]);
  const mixed = table({ ...plain, g: { status: "joining" }, a: { status: "left" }, e: { votes: ["d"] } });
  expect(silosToWatch(mixed, "f", 2, () => false)).toEqual(["g", "b", "c", "e"]);
});

it("calls a row stale only if the reader's own heartbeats went on meanwhile", () => {
  const read = (own: number, other: number, at: number) => {
    const rows = Object.entries({ a: own, z: other }).map(([id, heartbeats]) => ({
      ...encodeRow(id, base),
      heartbeats,
    }));
    return {
      table: { version: 1, rows },
      ownHeartbeats: own,
      startedAt: at,
      endedAt: at,
      tripMs: 1,
      leaseMsOf: () => 1_500,
    };
  };
  const first = sightingsAfter(new Map(), read(0, 7, 0), options);
  const isStale = (...args: Parameters<typeof read>) => sightingsAfter(first, read(...args), options).get("z")?.isStale;
  expect([isStale(9, 7, 5_000), isStale(3, 7, 60_000), isStale(9, 7, 4_000), isStale(9, 8, 5_000)]).toEqual([
    true,
    false,
    false,
    false,
  ]);
});

it("dates the last heartbeat by the evictor's word only if the count has not moved since", () => {
  const late = { ...sighting(false), since: 9_010 };
  expect(lastHeartbeatBy({ ...base, quiet: { heartbeats: 5, forMs: 4_000 } }, 9_000, late)).toBe(5_000);
  expect(lastHeartbeatBy({ ...base, quiet: { heartbeats: 4, forMs: 4_000 } }, 9_000, late)).toBe(9_000);
  expect(lastHeartbeatBy(base, 9_000, sighting(false))).toBe(100);
});

it("removes no evicted silo's row while it may have a lease", () => {
  const dead = Array.from({ length: 20 }, (_, index) => [`s${index + 1}`, { status: "dead", endedIn: index + 1 }]);
  expect(rowsToRemove(table(Object.fromEntries(dead)), 20)).toEqual(["s4", "s3", "s2", "s1"]);
  expect(rowsToRemove(table(Object.fromEntries(dead)), 2)).toEqual(["s2", "s1"]);
});

describe("a row", () => {
  const data = readFileSync(new URL("../../../../../test/formats/membership-row-1.json", import.meta.url), "utf8");

  it("of format 1 is read, and written back with the fields of a later release", () => {
    const later = { ...JSON.parse(data), rack: 4 };
    const { record, member } = decodeRow({ siloId: "s", ended: true, data: JSON.stringify(later) });
    expect(member).toMatchObject({ status: "dead", activeSince: 2, metadata: { zone: "a" } });
    expect(JSON.parse(encodeRow("s", record).data)).toEqual(later);
  });

  it.each(["{", data.replace('"format": 1', '"format": 2')])("that cannot be read is refused by name", (bad) => {
    expect(() => decodeRow({ siloId: "s", ended: false, data: bad })).toThrow(/row of s cannot be read/);
  });
});

it("refuses a lease that one late heartbeat would break", () => {
  const given = { leaseMs: 2_000, heartbeatMs: 1_000 };
  expect(() => parseOptions("membership", membershipOptions, given)).toThrow(/three times "heartbeatMs"/);
});

it.each([
  [{}, 1_500, 500],
  [{ heartbeatMs: 2_000 }, 6_000, 2_000],
  [{ heartbeatMs: 100 }, 1_500, 100],
  [{ leaseMs: 12_000 }, 12_000, 1_000],
  [{ leaseMs: 1_000 }, 1_000, 333],
])("fits the lease and the heartbeat to each other, given %o", (given, leaseMs, heartbeatMs) => {
  expect(parseOptions("membership", membershipOptions, given)).toMatchObject({ leaseMs, heartbeatMs });
});
