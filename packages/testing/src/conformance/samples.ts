import { createHash } from "node:crypto";
import type { RecordAddress } from "@quern/core/stores";

/** Valid keys, all different, that databases are known to fold together, cut short, reinterpret or refuse. */
export const AWKWARD_KEYS: readonly string[] = [
  ...["a", "A", "a ", "a  ", " a", " ", "1", "01", "1.0", "-1", "9007199254740993", "null", "__proto__"],
  ...["/\\#?", "a/b", "a\\b", "a//b", "a/", "a.", ".", "..", "../a", "a#b", "a?b=c&d", "a+b", "a b", "a|b", "a:b"],
  ...["'", "''", '"', "`", "a' or '1' eq '1", "\\", "\\0", "$1", "\u007f", "\u0085", "~", "{}", "{a}", "}a{"],
  ...["%", "a%", "a%2Fb", "a%2fb", "%00", "_", "a_", "*", "a*", "?", "[a]"],
  ...["\u00e9", "e\u0301", "e", "\u00df", "ss", "\u0131", "i", "\uff41", "a\u200b", "\ufeffa", "\ufffd", "\uffff"],
  ...["ключ", "鍵", "😀", "😁", "👩‍👩‍👧"],
  ...["k".repeat(1023), "k".repeat(1024), `${"k".repeat(1023)}K`, "/".repeat(1024), "😀".repeat(256)],
];

/** Valid names, all different. The runtime's own start with "$". */
const AWKWARD_NAMES: readonly string[] = [
  ...["n", "N", "n.", "n_", "nx", "n-", "n:", "n@", "_", "$n", "1", "01", "\u00e9", "e", "имя", "__proto__"],
  ...["n".repeat(128), `${"n".repeat(127)}N`, "я".repeat(64)],
];

/** Keys that hold the usual separators, with the parts around them, so that joining the parts makes them collide. */
const AMBIGUOUS_PARTS: readonly Omit<RecordAddress, "serviceId">[] = ["", "_", ".", ":", "@", "-"].flatMap((mark) => [
  { grainType: `a${mark}b`, key: "c", name: "d" },
  { grainType: "a", key: `b${mark}c`, name: "d" },
  { grainType: "a", key: "b", name: `c${mark}d` },
]);

/** An address whose every part has the greatest length allowed. */
export function longestAddress(id: string): RecordAddress {
  return { serviceId: id.padEnd(128, "s"), grainType: "я".repeat(64), key: "😀".repeat(256), name: "я".repeat(64) };
}

/** Addresses that all differ, each from some other in one part only. */
export function awkwardAddresses(id: string): RecordAddress[] {
  const plain = { serviceId: id, grainType: "Type", key: "key", name: "name" };
  return [
    ...AWKWARD_KEYS.map((key) => ({ ...plain, key })),
    ...AWKWARD_NAMES.flatMap((name) => [
      { ...plain, name },
      { ...plain, grainType: name },
    ]),
    ...AMBIGUOUS_PARTS.map((parts) => ({ serviceId: id, ...parts })),
    ...similarIds(id).map((serviceId) => ({ ...plain, serviceId })),
    longestAddress(id),
  ];
}

/** Cluster or service ids that differ from `id`, and from each other, only slightly. */
export function similarIds(id: string): string[] {
  return [id.toUpperCase(), `${id}x`, `${id}_`, `${id}:`, `${id}я`, id.padEnd(128, "x")];
}

/** Bytes that do not compress, the same for the same seed. */
export function noise(length: number, seed: number | string = 0): Uint8Array {
  if (length === 0) return new Uint8Array();
  return new Uint8Array(createHash("shake128", { outputLength: length }).update(String(seed)).digest());
}

export function range(length: number): number[] {
  return Array.from({ length }, (_, index) => index);
}

/** Makes the choices of a model-based run, the same for the same seed. */
export class Dice {
  readonly #seed: number;
  #throws = 0;

  constructor(seed: number = 1) {
    this.#seed = seed;
  }

  /** A whole number below `bound`. */
  below(bound: number): number {
    return Buffer.from(noise(4, `${this.#seed}/${this.#throws++}`)).readUInt32LE() % bound;
  }

  pick<Item>(items: readonly Item[]): Item {
    return items[this.below(items.length)] as Item;
  }
}
