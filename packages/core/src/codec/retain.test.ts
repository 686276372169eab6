import { expect, it } from "vitest";
import { packWire, unpackWire } from "./packing.ts";
import { retainWire } from "./retain.ts";

it("counts small objects by their memory, and not by their packed size", () => {
  const wire = Array.from({ length: 1_000 }, () => ({}));
  expect(retainWire(wire)).toBeGreaterThan(40 * packWire(wire).length);
});

it("counts the array that an object keeps for its integer keys", () => {
  expect(retainWire({ 200: 5, 404: 1, 500: 2 })).toBeGreaterThan(4_500);
  expect(retainWire({ 1_000: 1 })).toBeGreaterThan(12_000);
  expect(retainWire({ 1_000_000: 1, "1st": 1 })).toBeLessThan(300);
});

it("lets go of the frame that a few bytes came in", () => {
  const [, kept] = unpackWire(packWire(["x".repeat(100_000), [{ data: new Uint8Array([1, 2]) }]])) as [string, any];
  expect(retainWire(kept)).toBeLessThan(1_000);
  expect([[...kept[0].data], kept[0].data.buffer.byteLength]).toEqual([[1, 2], 2]);
});
