import { describe, expect, it } from "vitest";
import { checkBound, checkOverlaps, checkWritesAfterTakeover, fenceTimes, mostAtOnce } from "./index.ts";

/** Positions and milliseconds are the same here. */
const turn = (activation, from, to, more = {}) => {
  const times = { startedAt: from, endedAt: to, startedAtMs: from, endedAtMs: to, limitMs: Infinity };
  return { grain: "g", activation, callId: undefined, access: "write", ...times, ...more };
};
const activation = (name, beganAt, fate = {}, writeFailedAtMs = Infinity) => {
  const silo = { process: `silo of ${name}`, lostAtMs: Infinity, stopDeadlineMs: Infinity, ...fate };
  return { name, grain: "g", silo, beganAt, writeFailedAtMs, deactivationDeadlineMs: Infinity };
};
const overlaps = (old, turns) => checkOverlaps(turns, fenceTimes([old, activation("new", 10)], turns)).length;

describe("the overlap checker", () => {
  const unanswered = [turn("old", 1, Infinity), turn("new", 10, 11)];

  it("finds a turn that runs on beside its successor's, though nobody hears from it", () => {
    expect(overlaps(activation("old", 0), unanswered)).toBe(1);
    expect(overlaps(activation("old", 0), [turn("old", 1, 9), turn("new", 10, 11)])).toBe(0);
    expect(overlaps(activation("old", 0), [turn("old", 1, 20, { grain: "other" }), turn("new", 10, 11)])).toBe(0);
  });

  it.each([
    ["its silo was lost", (atMs) => activation("old", 0, { lostAtMs: atMs })],
    ["its stop ran out of time", (atMs) => activation("old", 0, { stopDeadlineMs: atMs })],
    ["an operator deactivated it", (atMs) => ({ ...activation("old", 0), deactivationDeadlineMs: atMs })],
    ["a write failed", (atMs) => activation("old", 0, {}, atMs)],
  ])("excuses that if %s before, and not if after", (_, fencedAt) => {
    expect([overlaps(fencedAt(10), unanswered), overlaps(fencedAt(11), unanswered)]).toEqual([0, 1]);
  });

  it("excuses every turn of an activation once one has outrun its limit", () => {
    const beside = (first) => [first, turn("old", 3, 20, { access: "free" }), turn("new", 10, 11)];
    expect(overlaps(activation("old", 0), beside(turn("old", 1, 8, { limitMs: 5 })))).toBe(0);
    expect(overlaps(activation("old", 0), beside(turn("old", 1, 4, { limitMs: 5 })))).toBe(1);
    expect(overlaps(activation("old", 0), beside(turn("old", 1, 20, { limitMs: 10 })))).toBe(1);
  });

  it.each([
    ["write", "write", 1],
    ["write", "read", 1],
    ["read", "write", 1],
    ["read", "read", 0],
    ["write", "free", 0],
    ["free", "write", 0],
  ])("within an activation, even a fenced one, counts a %s and a %s as %i", (first, second, count) => {
    const turns = [turn("old", 1, 5, { access: first }), turn("old", 2, 3, { access: second })];
    expect(overlaps(activation("old", 0, { lostAtMs: 0 }), turns)).toBe(count);
  });
});

it("finds a write that leaves a silo after another has activated the grain, until the grain is back", () => {
  const back = { ...activation("old", 20), name: "again" };
  const found = (sentAt, grain = "g") =>
    checkWritesAfterTakeover(
      [activation("old", 0), activation("new", 10), back],
      [{ grain, process: "silo of old", sentAt }],
    ).length;
  expect([found(5), found(15), found(25), found(15, "other")]).toEqual([0, 1, 0, 0]);
});

it("counts the turns that run at once, without those of a fenced activation", () => {
  const turns = [turn("a", 1, 3), turn("a", 2, 9), turn("b", 4, 9), turn("b", 5, 9)];
  expect([mostAtOnce(turns, new Map()), mostAtOnce(turns, new Map([["a", 4]]))]).toEqual([3, 2]);
  expect([checkBound("max", 3, 3, "turns").length, checkBound("max", 3, 4, "turns").length]).toEqual([0, 1]);
});
