import { readFileSync } from "node:fs";
import { join } from "node:path";
import { generate } from "quern/codegen";
import { expect, it, onTestFinished } from "vitest";
import { project } from "../codegen/project.ts";

const fixture = (name: string) => readFileSync(new URL(`fixtures/${name}`, import.meta.url), "utf8");

const source = (field: string) => `import { defineState } from "quern";
/** @grain */
export interface Cart { add(item: { sku: string; at?: Date }): Promise<number> }
export const Items = defineState("items", (): { count: ${field} } => ({ count: 0 as never }));`;

it("judges changes against a lock file of format 1", async () => {
  const lock = fixture("lock-1.json");
  const { folder, write, remove } = project({ "quern.lock.json": lock, "src/cart.ts": source("number") });
  onTestFinished(remove);
  expect(await generate({ project: folder, check: true })).toMatchObject({ passed: true, breaks: [] });
  write("src/cart.ts", source("string"));
  expect((await generate({ project: folder, check: true })).breaks).toEqual([
    expect.stringContaining("without a migration"),
  ]);
});

const tables = (likes: string) => `import { defineTable } from "quern";
interface Post { text: string }
export const Posts = defineTable<number, Post>("posts", { key: "integer" })
  .migrate((post) => ({ ...post, likes: ${likes} }));
export const Tags = defineTable<[string, number], Date>("tags", { key: ["string", "integer"] });`;

it("keeps a lock file at format 1 for as long as its project has no table of Quern's", async () => {
  const { folder, write, remove } = project({
    "quern.lock.json": fixture("lock-1.json"),
    "src/cart.ts": source("number"),
    "src/other.ts": `declare function defineTable(name: string): Map<string, () => void>; defineTable("other");`,
  });
  onTestFinished(remove);
  const lock = () => readFileSync(join(folder, "quern.lock.json"), "utf8");
  expect(await generate({ project: folder })).toMatchObject({ passed: true });
  expect(lock()).toBe(fixture("lock-1.json"));
  write("src/tables.ts", tables("0"));
  expect(await generate({ project: folder })).toMatchObject({ passed: true });
  expect(lock()).toBe(fixture("lock-2.json"));
});

it("judges changes against a lock file of format 2", async () => {
  const { folder, remove } = project({
    "quern.lock.json": fixture("lock-2.json"),
    "src/cart.ts": source("number"),
    "src/tables.ts": tables('""'),
  });
  onTestFinished(remove);
  expect((await generate({ project: folder, check: true })).breaks).toEqual([
    expect.stringContaining('Version 2 of the table "posts" changed its shape'),
  ]);
});
