import { expect, it } from "vitest";
import { MOST_BYTES_PER_PACKED_BYTE, PackedScale } from "./packed-scale.ts";
import { packWire } from "./packing.ts";
import { retainWire } from "./retain.ts";
import { LeftPacked, unpackListWithin } from "./unpack-within.ts";

const many = (count: number, item: unknown) => Array.from({ length: count }, () => item);

it.each([
  ["empty objects", many(70_000, {})],
  ["integer keys", many(100, { 999: 1, 2_539: { 999: 1 } })],
  ["scalars", [undefined, null, true, -1, 300, 70_000, 1.5, "", "x".repeat(40), "x".repeat(300), "x".repeat(70_000)]],
  ["wide objects", Object.fromEntries(many(20, 0).map((_, at) => ["k".repeat(4 * at), [at]]))],
])("weighs packed %s as it does the unpacked", (_, wire) => {
  const bytes = packWire(wire);
  const scale = new PackedScale(bytes);
  const weight = scale.weigh();
  expect(weight / retainWire(wire)).toBeCloseTo(1, 1);
  expect(weight).toBeLessThan(MOST_BYTES_PER_PACKED_BYTE * bytes.length);
  expect(scale.at).toBe(bytes.length);
});

it("leaves packed only the items that do not fit, alone or after the others", () => {
  const [half, huge] = [many(1_000, {}), many(3_000, {})];
  const list = [1, huge, half, "key", half, Buffer.of(1, 2)];
  const left = expect.any(LeftPacked);
  expect(unpackListWithin(packWire(list), 100_000)).toEqual({
    items: [1, left, half, "key", left, Buffer.of(1, 2)],
    isWhole: false,
  });
  expect(unpackListWithin(packWire(list), 1_000_000)).toEqual({ items: list, isWhole: true });
});

it("refuses a list of more small items than fit", () => {
  expect(() => unpackListWithin(packWire(many(10_000, {})), 100_000)).toThrow(/more items than fit/);
});
