import { readFileSync } from "node:fs";
import { join } from "node:path";
import { generate } from "quern/codegen";
import { afterAll, beforeAll, expect, it } from "vitest";
import { project } from "./project.ts";

const grain = (body: string, tags = "") =>
  `/** @grain Subject ${tags && `\n * ${tags}`} */ export interface Subject { ${body} }`;
const takes = (parameters: string) => grain(`m(${parameters}): Promise<void>`);
const gives = (type: string) => grain(`m(): Promise<${type}>`);
const tagged = (tag: string, tags = "") => grain(`\n/** ${tag} */\nm(): Promise<void>`, tags);
const state = (type: string, more = "") => `export const S = defineState("Subject", () => ({}) as ${type})${more};`;
const table = (row: string, more = "", key = "string", spec = '{ key: "string" }') =>
  `export const T = defineTable<${key}, ${row}>("Subject", ${spec})${more};`;
const keyed = (key: string, spec: string) => table("1", "", key, spec);
const pair = keyed("[string, number]", '{ key: ["string", "integer"] }');
const untyped = (key: string) => `const key = ${key} as const; defineTable("Subject", { key });`;
const twins = (first: string, second: string) => table(first) + table(second).replace("const T", "const U");
const written = (body: string, options: string) =>
  `interface W { ${body} } export const W = grainInterface<W>("Subject", { ${options} });`;
const tree = (leaf: string) => `interface T { leaf: ${leaf}; kids: T[] }\n${takes("t: T")}`;
const migration = ".migrate((old) => ({ b: [old.a] }))";
const [m, n] = ["m(): Promise<void>;", "n(): Promise<void>;"];

/** What changes, before, after, and the reason if it breaks. */
const changes: [string, string, string, RegExp?][] = [
  ["a method is removed", grain(m + n), grain(m, "@version 2"), /\.n was removed/],
  ["a method is added", grain(m), grain(m + n), /without a new version/],
  ["a method is added with a new version", grain(m), grain(m + n, "@version 2")],
  ["the version goes down", grain(m, "@version 2"), grain(m), /went down/],
  ["the key changes", grain(m), grain(m, "@key integer"), /key of/],
  ["a contract is removed", grain(m), "", /removed or renamed/],
  ["a contract is added", "", grain(m)],
  ["a parameter is narrowed", takes("a: string | number"), takes("a: string"), /narrowed: number does not fit string/],
  ["a parameter is widened", takes('a: "x"'), takes("a: string | null")],
  ["a parameter is renamed", takes("a: string"), takes("b: string")],
  ["a parameter gets a brand", takes("a: string"), takes('a: string & { brand: "a" }')],
  ["a required parameter is added", takes(""), takes("a: string"), /newly required/],
  ["an optional parameter is added", takes(""), takes("a?: string")],
  ["an optional parameter becomes required", takes("a?: string"), takes("a: string"), /newly required/],
  ["a required parameter is removed", takes("a: string"), takes(""), /old silos require it/],
  ["parameters change places", takes("a: string, b: number"), takes("b: number, a: string"), /narrowed/],
  ["a parameter gains a required field", takes("a: { x: 1 }"), takes("a: { x: 1; y: 2 }"), /at \.y/],
  ["a parameter gains an optional field", takes("a: { x: 1 }"), takes("a: { x: 1; y?: 2 }")],
  ["a rest parameter is narrowed", takes("...a: string[]"), takes('...a: "x"[]'), /narrowed/],
  ["a tuple grows", takes("a: [string]"), takes("a: [string, number]"), /at \[1\]/],
  ["a recursive type is narrowed", tree("string | null"), tree("string"), /at \.leaf/],
  ["a recursive type is widened", tree("string"), tree("string | null")],
  ["a result is widened", gives("string"), gives("string | undefined"), /result of/],
  ["a result loses a field", gives("{ x: 1; y: 2 }[]"), gives("{ x: 1 }[]"), /at \[\]\.y/],
  ["a result gains a field", gives("{ x: 1 }"), gives("{ x: 1; y: 2 }")],
  ["a method becomes streaming", gives("string"), grain("m(): AsyncIterable<string>"), /option streaming/],
  ["a method becomes one-way", tagged("Tells."), tagged("@oneWay"), /option oneWay/],
  ["a method becomes read-only", tagged("Looks."), tagged("@readOnly")],
  ["a method is no longer idempotent", tagged("@idempotent"), tagged("Pays."), /still retry/],
  ["a method becomes idempotent with a new version", tagged("Pays."), tagged("@idempotent", "@version 2")],
  [
    "a written contract gains a method",
    written(m, "methods: { m: {} }"),
    written(m + n, "methods: { m: {}, n: {} }"),
    /without a new version/,
  ],
  [
    "a written contract gains a method and a version",
    written(m, "methods: { m: {} }"),
    written(m + n, "version: 2, methods: { m: {}, n: {} }"),
  ],
  ["a state's field changes type", state("{ a: string }"), state("{ a: number }"), /without a migration: at \.a/],
  ["a state gains a required field", state("{ a: string }"), state("{ a: string; b: 1 }"), /without a migration/],
  ["a state loses a field", state("{ a: string; b: 1 }"), state("{ a: string }"), /without a migration/],
  ["a state's map changes", state("Map<string, Date>"), state("Map<string, number>"), /without a migration/],
  ["a state gains an optional field", state("{ a: string }"), state("{ a: string; b?: 1 }")],
  ["a state gains a migration", state("{ a: string }"), state("{ a: string }", `; export const S2 = S${migration}`)],
  ["a state loses a migration", state("{ a: string }", migration), state("{ a: string }"), /lost a migration/],
  [
    "an old version of a state is edited",
    state("{ a: string }", migration),
    state("{ a: string; c: 1 }", migration),
    /Version 1/,
  ],
  ["a state is removed", state("{ a: string }"), "", /no longer be read/],
  ["a table is added", "", table("{ a: string }")],
  ["a row's field changes type", table("{ a: string }"), table("{ a: 1 }"), /table .* without a migration: at \.a/],
  ["a row gains a required field", table("{ a: string }"), table("{ a: string; b: 1 }"), /without a migration/],
  ["a row is widened", table("string"), table("string | null"), /without a migration/],
  ["a row gains an optional field", table("{ a: string }"), table("{ a: string; b?: 1 }")],
  ["a row's named type changes", `type R = { a: 1 }; ${table("R")}`, `type R = { a: 2 }; ${table("R")}`, /at \.a/],
  ["a table gains a migration", table("{ a: string }"), table("{ a: string }", `; export const T2 = T${migration}`)],
  ["a table loses a migration", table("{ a: string }", migration), table("{ a: string }"), /Rows of version 2/],
  [
    "an old version of a table is edited",
    table("{ a: 1 }", migration),
    table("{ a: 1; c: 1 }", migration),
    /Version 1/,
  ],
  ["a table's migration is edited", table("1", ".migrate(() => [1])"), table("1", '.migrate(() => [""])'), /Version 2/],
  ["a table is removed", table("1"), "", /table .* removed or renamed/],
  ["a table is renamed", table("1"), table("1").replace("Subject", "Subject2"), /table .* removed or renamed/],
  ["a table becomes a state", table("{ a: 1 }"), state("{ a: 1 }"), /table .* removed or renamed/],
  ["a table's key changes kind", table("1"), keyed("number", '{ key: "integer" }'), /from "string" to "integer"/],
  ["a table's key becomes a tuple", table("1"), keyed("[string]", '{ key: ["string"] }'), /key of the table/],
  ["a key's parts change places", pair, keyed("[number, string]", '{ key: ["integer", "string"] }'), /key of the/],
  ["a table's key gets a brand", table("1"), keyed('string & { brand: "a" }', '{ key: "string" }')],
  ["a table's options are computed", pair, keyed("[string, number]", 'JSON.parse("")')],
  ["an untyped table's key changes", untyped('["string"]'), untyped('["string", "string"]'), /key of the table/],
  ["two tables of one name change places", twins("1", "2"), twins("2", "1")],
  ["one of two tables of one name changes", twins("1", "2"), twins("2", "3"), /1 does not fit 3/],
  ["one of two tables of one name is removed", twins("1", "2"), table("2"), /removed or renamed/],
];

// All in one project, each under a name of its own, so that the compiler starts only twice.
const { folder, write, remove } = project({});
let breaks: readonly string[];
afterAll(remove);
beforeAll(async () => {
  for (const side of [1, 2] as const) {
    for (const [index, change] of changes.entries()) {
      write(
        `src/case${index}.ts`,
        `import { defineState, defineTable, grainInterface } from "quern";\n${change[side].replaceAll("Subject", `Case${index}x`)}`,
      );
    }
    const result = await generate({ project: folder, check: side === 2 });
    expect(result.problems).toEqual([]);
    breaks = result.breaks;
    const locked = readFileSync(join(folder, "quern.lock.json"), "utf8");
    expect(changes.filter(([, before], index) => before !== "" && !locked.includes(`"Case${index}x"`))).toEqual([]);
  }
});

it.each(changes.map(([name, , , reason], index) => ({ name, reason, index })))(
  "judges that $name",
  ({ reason, index }) => {
    const own = breaks.filter((text) => text.includes(`Case${index}x`));
    expect(own.slice(0, 1)).toEqual(reason === undefined ? [] : [expect.stringMatching(reason)]);
  },
);
