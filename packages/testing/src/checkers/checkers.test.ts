import fc from "fast-check";
import { describe, expect, it } from "vitest";
import {
  checkAtMostOnce,
  checkCallerOrder,
  checkDurable,
  checkLinearizable,
  checkRegister,
  checkSingleActivation,
} from "./index.ts";

const call = (id, invokedAt, returnedAt, outcome = "ok", result?, caller = "c") => {
  return { id, caller, grain: "g", invokedAt, returnedAt, outcome, result };
};
const turn = (activation, callId, startedAt, endedAt = startedAt) => {
  return { grain: "g", activation, callId, startedAt, endedAt };
};
const write = (...args) => ({ call: call(...args), writes: true });
const read = (...args) => ({ call: call(...args), writes: false });

/** Tries every order, and every choice of the unanswered writes. */
function byBruteForce(calls, value = 0) {
  const answered = calls.filter(({ call }) => call.outcome === "ok");
  if (answered.length === 0) return true;
  return calls.some((next) => {
    const { id, outcome, result, invokedAt } = next.call;
    if (outcome === "not-executed" || (outcome === "ok" && result !== value)) return false;
    if (answered.some(({ call }) => call.returnedAt < invokedAt)) return false;
    const rest = calls.filter((other) => other !== next);
    return byBruteForce(rest, next.writes ? id : value);
  });
}

describe("the linearizability checker", () => {
  it("refuses a stale read, and allows it while the write is under way", () => {
    expect(checkRegister([write(1, 1, 2, "ok", 0), read(2, 3, 4, "ok", 0)])).toHaveLength(1);
    expect(checkRegister([write(1, 1, 5, "ok", 0), read(2, 3, 4, "ok", 0)])).toEqual([]);
  });

  it("lets a write of unknown outcome land late, but not be undone", () => {
    const late = [write(1, 1, 2, "unknown"), read(2, 3, 4, "ok", 0), read(3, 5, 6, "ok", 1)];
    expect(checkRegister(late)).toEqual([]);
    expect(checkRegister([...late, read(4, 7, 8, "ok", 0)])[0].detail).toContain("call 4");
  });

  it("agrees with brute force", () => {
    const plan = fc.record({
      writes: fc.boolean(),
      start: fc.nat(8),
      length: fc.nat(6),
      outcome: fc.constantFrom("ok", "ok", "unknown", "not-executed"),
      result: fc.nat(3),
    });
    const verdicts = new Set();
    const property = fc.property(fc.array(plan, { maxLength: 6 }), (plans) => {
      const calls = plans.map(({ writes, start, length, outcome, result }, index) => {
        return { writes, call: call(index + 1, start * 2, (start + length) * 2 + 1, outcome, result) };
      });
      const expected = byBruteForce(calls);
      verdicts.add(expected);
      expect(checkRegister(calls).length === 0).toBe(expected);
    });
    fc.assert(property, { seed: 1, numRuns: 3000 });
    expect(verdicts.size).toBe(2);
  });

  it("decides at once when many reads overlap", () => {
    const reads = Array.from({ length: 60 }, (_, at) => read(at + 1, at, 100 + at, "ok", 0));
    expect(checkRegister([...reads, read(61, 200, 201, "ok", 7)])[0].detail).toContain("call 61");
  });

  it("takes any model, and says when it gives up", () => {
    const sum = { initial: 0, apply: (state, add) => ({ state: state + add, output: state }), fingerprint: String };
    const maybe = [1, 2, 4, 8].map((input) => ({ input, invokedAt: 0, returnedAt: Infinity }));
    const seeing = (value) => [...maybe, { input: 0, output: { value }, invokedAt: 1, returnedAt: 2 }];
    expect(checkLinearizable(sum, seeing(10)).is).toBe("linearizable");
    expect(checkLinearizable(sum, seeing(16)).is).toBe("violated");
    expect(checkLinearizable(sum, seeing(16), 3).is).toBe("undecided");
  });
});

describe("the other checkers", () => {
  it("finds an activation that starts a turn after its successor, unless it is excused", () => {
    const turns = [turn("old", 1, 1), turn("new", 2, 2), turn("old", 3, 3)];
    expect(checkSingleActivation(turns.slice(0, 2), [])).toEqual([]);
    expect(checkSingleActivation(turns, [])).toHaveLength(1);
    expect(checkSingleActivation(turns, [], (earlier) => earlier.activation === "old")).toEqual([]);
  });

  it("lets a turn outlast its activation only if its caller is not answered", () => {
    const turns = [turn("old", 1, 1, 5), turn("new", 2, 2)];
    expect(checkSingleActivation(turns, [call(1, 0, 6, "unknown")])).toEqual([]);
    expect(checkSingleActivation(turns, [call(1, 0, 6, "ok")])).toHaveLength(1);
    expect(checkSingleActivation(turns, [{ ...call(1, 0, 6, "unknown"), isGrainsError: true }])).toHaveLength(1);
  });

  it("takes the answer to a repeated call to be its last attempt's", () => {
    const turns = [turn("old", 1, 1, 5), turn("new", 1, 2, 4)];
    expect(checkSingleActivation(turns, [call(1, 0, 6, "ok")])).toEqual([]);
  });

  it.each([
    ["ok", [1]],
    ["unknown", [0, 1]],
    ["not-executed", [0]],
  ])("allows a call that ended as %s to run or be stored %j times", (outcome, allowed) => {
    const calls = [call(1, 0, 9, outcome)];
    const passing = (check) => [0, 1, 2].filter((count) => check(count).length === 0);
    expect(passing((count) => checkAtMostOnce(Array(count).fill(turn("a", 1, 1)), calls))).toEqual(allowed);
    expect(passing((count) => checkDurable(calls, Array(count).fill(1)))).toEqual(allowed);
  });

  it("finds a call that overtakes one of the same caller only", () => {
    const turns = [turn("a", 2, 3), turn("a", 1, 4)];
    expect(checkCallerOrder(turns, [call(1, 1, 9), call(2, 2, 9)])).toHaveLength(1);
    expect(checkCallerOrder(turns, [call(1, 1, 9), call(2, 2, 9, "ok", 0, "other")])).toEqual([]);
  });
});
