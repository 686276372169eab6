import { Codec } from "@quern/core/codec";
import fc from "fast-check";
import { expect, it } from "vitest";
import { capturePast, valueBefore } from "./past-value.ts";

const codec = new Codec();
const name = fc.constantFrom("a", "b", "length", "0", "constructor");
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom<unknown>(0, 1, "x", null, undefined, new Date(5)),
    fc.array(tie("value"), { maxLength: 3 }),
    fc.dictionary(name, tie("value"), { maxKeys: 3, noNullPrototype: true }),
    fc.array(fc.tuple(name, tie("value")), { maxLength: 3 }).map((entries) => new Map(entries)),
    fc.array(name, { maxLength: 3 }).map((members) => new Set(members)),
  ),
}));

it("takes any two commits back, and survives whatever came after them", () => {
  const property = fc.property(value, value, value, value, (first, second, third, other) => {
    const pasts = [
      capturePast(codec, 1, { value: first, exists: false }, second),
      capturePast(codec, 1, { value: second, exists: true }, third),
    ];
    fc.pre(!pasts.includes(undefined));
    expect(valueBefore(codec, { version: 1, current: third }, pasts, false)).toEqual({ value: first, exists: false });
    expect(valueBefore(codec, { version: 1, current: third }, pasts.slice(1), true)?.value).toEqual(second);
    expect(valueBefore(codec, { version: 1, current: other }, pasts, true)?.exists).toBe(false);
    expect(valueBefore(codec, { version: 2, current: third }, pasts, true)).toBeUndefined();
  });
  fc.assert(property, { seed: 20261220, numRuns: 3_000 });
});

it("leaves alone what others have changed since", () => {
  const before = { cents: 100, isOpen: false, ids: [1] };
  const past = capturePast(codec, 1, { value: before, exists: true }, { cents: 99, isOpen: true, ids: [1, 2] });
  const current = { cents: 1_099, isOpen: true, ids: [1, 2, 3] };
  expect(valueBefore(codec, { version: 1, current }, [past], true)?.value).toEqual({
    cents: 1_099,
    isOpen: false,
    ids: [1, 3],
  });
});

it("keeps nothing of a large change", () => {
  const past = (before: unknown, after: unknown) => capturePast(codec, 1, { value: before, exists: true }, after);
  const many = Array.from({ length: 33 }, (_, at) => at);
  expect([past(many, []), past({ text: "x".repeat(1_100) }, {})]).toEqual([undefined, undefined]);
  expect(past([], many)).toBeDefined();
});
