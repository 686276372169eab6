import { expect, it } from "vitest";
import { deadlocked, type Wait } from "./wait-graph.ts";

const find = (text: string) =>
  [...deadlocked(text.split(" ").map((pair) => pair.split(">") as unknown as Wait))].sort();

it("finds nothing among waits that can end", () => {
  expect(find("a>b b>c a>c d>c")).toEqual([]);
});

it("finds a cycle, without those that wait for it or that it waits for", () => {
  expect(find("before>a a>b b>c c>a c>after")).toEqual(["a", "b", "c"]);
});
