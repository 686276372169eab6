import fc from "fast-check";
import { expect, it } from "vitest";
import { TableKeys } from "./table-keys.ts";

const text = fc.string({
  unit: fc.constantFrom("\0", "\x01", "\x02", "a", "\x7f", "ÿ", "\ufeff", "\uffff", "😀"),
  maxLength: 4,
});
const key = fc.tuple(text, fc.oneof(fc.maxSafeInteger(), fc.integer({ min: -300, max: 300 })), text);

it("gives every key back, and sorts keys part by part", () => {
  const keys = new TableKeys("table", ["string", "integer", "string"]);
  const compare = (a: string, b: string) => Buffer.compare(Buffer.from(a), Buffer.from(b));
  const property = fc.property(key, key, (a, b) => {
    const [first, second] = [keys.whole(a), keys.whole(b)];
    expect(keys.decode(`..${first}`, 2)).toEqual(a);
    expect(Number(first > second) - Number(first < second)).toBe(
      compare(a[0], b[0]) || Math.sign(a[1] - b[1]) || compare(a[2], b[2]),
    );
    expect(second.startsWith(keys.prefix([a[0]]))).toBe(a[0] === b[0]);
  });
  fc.assert(property, { seed: 20261220, numRuns: 5_000 });
});
