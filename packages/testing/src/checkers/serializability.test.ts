import { expect, it } from "vitest";
import { checkSerializable } from "./serializability.ts";

type Lists = Record<string, number[]>;
const saw = (id: number, reads: Lists, invokedAt = 0, returnedAt = 10) => ({
  id,
  invokedAt,
  returnedAt,
  reads: new Map(Object.entries(reads)),
});

it.each<[string, ReturnType<typeof saw>[], Lists, number]>([
  ["a serial history", [saw(1, { a: [] }), saw(2, { a: [1], b: [] })], { a: [1], b: [2] }, 0],
  ["an old read that overlaps the write", [saw(1, { a: [] }), saw(2, { a: [] })], { a: [1] }, 0],
  ["an old read after the write", [saw(1, { a: [] }), saw(2, { a: [] }, 11, 12)], { a: [1] }, 1],
  ["read skew", [saw(1, { a: [], b: [] }), saw(2, { a: [], b: [1] })], { a: [1], b: [1] }, 1],
  ["write skew", [saw(1, { a: [], b: [] }), saw(2, { a: [], b: [] })], { a: [1], b: [2] }, 1],
  ["a lost update", [saw(1, { a: [] }), saw(2, { a: [] })], { a: [1, 2] }, 1],
  ["a read of what was aborted", [saw(2, { a: [1] })], { a: [] }, 1],
])("judges %s", (_, transactions, lists, violations) => {
  expect(checkSerializable(transactions, new Map(Object.entries(lists)))).toHaveLength(violations);
});
