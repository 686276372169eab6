import { expect, it } from "vitest";
import { fallingKey, keyOfRow, LONGEST_ROW_KEY_BYTES, risingKey } from "./row-keys.ts";

const longer = (keys: readonly number[][]): number[][] =>
  keys.flatMap((key) => [0, 1, 63, 64, 128, 251, 255].map((byte) => [...key, byte]));
const levels = [longer([[]])];
while (levels.length < 4) levels.push(longer(levels.at(-1) ?? []));
const KEYS = levels
  .flat()
  .map((key) => Uint8Array.from(key))
  .sort((one, other) => Buffer.compare(one, other));

it("sorts one entity of each row as its key does, and the other in reverse", () => {
  const sorted = (keyFor: typeof risingKey): string[] => KEYS.map((key) => keyFor("name", key)).sort();
  expect(sorted(risingKey).map(keyOfRow)).toEqual(KEYS);
  expect(sorted(fallingKey).map(keyOfRow)).toEqual(KEYS.toReversed());
});

it("fits the longest key and name in 512 characters that Azure allows", () => {
  const key = Uint8Array.from({ length: LONGEST_ROW_KEY_BYTES }, (_, index) => index);
  for (const keyFor of [risingKey, fallingKey]) expect(keyFor("n".repeat(100), key)).toMatch(/^[\w.~-]{500,512}$/);
});
