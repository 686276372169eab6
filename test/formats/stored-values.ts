import { Codec, defineType } from "@quern/core/codec";
import type { StateFormat } from "@quern/core/stores";

export class Money {
  readonly cents: bigint;
  constructor(cents: bigint) {
    this.cents = cents;
  }
}

export class Point {
  x = 1;
  y = 2;
}

export const codec = new Codec({
  types: [
    defineType("Money", Money, { encode: (money) => money.cents, decode: (cents) => new Money(cents) }),
    defineType("Point", Point),
  ],
});

export const csv: StateFormat = {
  name: "csv",
  encode: (value) => Buffer.from((value as string[]).join(",")),
  decode: (bytes) => Buffer.from(bytes).toString().split(","),
};

/** What the fixtures of record format 1 hold. Add a new value and fixture rather than changing this one. */
export const everyKind = {
  scalars: [undefined, null, true, 0, -0, -7, 0.1, 2 ** 53, Number.NaN, Infinity, -Infinity, -(2n ** 70n)],
  texts: ["", "Zoë 😀", "\0", "\ud800", "\ufeffmarked"],
  date: new Date("2024-02-29T12:34:56.789Z"),
  regexp: /a\/(?<b>b)/giu,
  binary: [Buffer.of(0, 255), Uint8Array.of(1), Float64Array.of(1.5), BigInt64Array.of(-1n), Uint8Array.of(2).buffer],
  map: new Map<unknown, unknown>([
    [1, "one"],
    [{ key: true }, new Set(["member"])],
  ]),
  sparse: Object.assign([], { 1: "after a hole" }),
  awkwardKeys: JSON.parse('{"$":"date","__proto__":1,"constructor":2,"toJSON":3}'),
  dictionary: Object.assign(Object.create(null), { entry: 1 }),
  registered: [new Money(1250n), new Point()],
  error: Object.assign(new RangeError("too much", { cause: "limit" }), { stack: "RangeError: too much", code: 7 }),
};

export const runtimeSection = { pending: [{ id: 1n, body: Buffer.of(1) }] };

/** What the fixtures of record format 2 hold beside their value. */
export const sectionWithRows = { ...runtimeSection, rows: { epoch: 1, hasTables: true, hasKeys: true, messages: 17 } };
