import { describe, expect, it } from "vitest";
import { SortedMap } from "./sorted-map.ts";

const COUNT = 20_011;
const keyOf = (number: number): string => String(number).padStart(6, "0");
const ascending = Array.from({ length: COUNT }, (_, index) => index);
const ORDERS: [string, number[]][] = [
  ["ascending", ascending],
  ["descending", [...ascending].reverse()],
  ["scattered", ascending.map((index) => (index * 7_919) % COUNT)],
];

describe("a sorted map", () => {
  it.each(ORDERS)("stays in order while it is filled and emptied in %s order", (_, order) => {
    const map = new SortedMap<number>();
    const model = new Set<number>();
    const check = (): void => {
      const sorted = [...model].sort((left, right) => left - right);
      for (const [from, to] of [
        [0, COUNT],
        [256, 512],
        [255, 9_000],
        [7, 7],
        [9, 3],
      ] as const) {
        const found = (reverse: boolean): string =>
          Array.from(map.between(keyOf(from), keyOf(to), reverse), ([, value]) => value).join();
        const expected = sorted.filter((number) => number >= from && number < to);
        expect([found(false), found(true)]).toEqual([expected.join(), expected.reverse().join()]);
      }
      expect(ascending.filter((number) => map.get(keyOf(number)) === number).join()).toBe(sorted.join());
    };
    for (const number of order) {
      map.set(keyOf(number), -1);
      map.set(keyOf(number), number);
      if (model.add(number).size % 4_000 === 1) check();
    }
    for (const number of order) {
      map.delete(keyOf(number));
      map.delete(keyOf(number));
      model.delete(number);
      if (model.size % 2_000 === 0) check();
    }
    expect(map.isEmpty).toBe(true);
  });
});
