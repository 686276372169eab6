import type { Shape } from "@quern/core/shapes";
import type { TableKeyKind } from "@quern/core/state";
import type { CallExpression, Type } from "ts-morph";
import type { Model, TableModel } from "../model/index.ts";
import { chainOf, literalOf } from "./calls.ts";
import { type Report, shapeOrReport } from "./methods.ts";
import type { ShapeReader } from "./shapes.ts";

interface StoredNeeds {
  readonly shapes: ShapeReader;
  readonly report: Report;
}

/** A state or a table, with the call that gives each of its versions. */
interface Definition {
  readonly name: string;
  readonly first: CallExpression;
  readonly versions: readonly { readonly at: CallExpression; readonly type: Type }[];
}

/** `valueAt` is the place of the stored value among the definition's type arguments. */
function definitionsOf(calls: readonly CallExpression[], definer: string, valueAt: number): Definition[] {
  const chains = calls.map((call) => chainOf(definer, call)).filter((chain) => chain !== undefined);
  const continued = new Set(chains.map((chain) => chain.at(-2)));
  return chains.flatMap((chain) => {
    if (continued.has(chain.at(-1))) return [];
    const first = chain[0] as CallExpression;
    const name = literalOf(first.getArguments()[0]);
    const versions = chain.flatMap((at) => {
      const type = at.getType().getTypeArguments()[valueAt];
      return type === undefined ? [] : [{ at, type }];
    });
    return typeof name === "string" && versions.length === chain.length ? [{ name, first, versions }] : [];
  });
}

function byName<T>(definitions: readonly Definition[], read: (definition: Definition) => T): Record<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const each of definitions) groups.set(each.name, [...(groups.get(each.name) ?? []), read(each)]);
  return Object.fromEntries([...groups].sort(([a], [b]) => (a < b ? -1 : 1)));
}

function shapesOf(kind: string, { name, versions }: Definition, { shapes, report }: StoredNeeds): Shape[] {
  return versions.map(({ at, type }) => shapeOrReport(shapes, type, at, `The ${kind} "${name}"`, report));
}

export function readStates(calls: readonly CallExpression[], needs: StoredNeeds): Model["states"] {
  return byName(definitionsOf(calls, "defineState", 0), (state) => shapesOf("state", state, needs));
}

function isKey(key: unknown): key is TableModel["key"] {
  const isKind = (kind: unknown): kind is TableKeyKind => kind === "string" || kind === "integer";
  return Array.isArray(key) ? key.length > 0 && key.every(isKind) : isKind(key);
}

function literalOfType(type: Type | undefined): unknown {
  return type?.isTuple() ? type.getTupleElements().map(literalOfType) : type?.getLiteralValue();
}

/** As it is written, or else as the key's type demands. */
function keyOf({ name, first }: Definition, report: Report): TableModel["key"] {
  const written = (literalOf(first.getArguments()[1], "with lists") as { key?: unknown } | undefined)?.key;
  const key = isKey(written) ? written : literalOfType(first.getType().getProperty("key")?.getTypeAtLocation(first));
  if (isKey(key)) return key;
  report(
    first,
    `The key of the table "${name}" cannot be told from the source. Write it out, as in { key: "integer" }.`,
  );
  return [];
}

/** Other libraries have a `defineTable` too. */
function isTable({ first }: Definition): boolean {
  const type = first.getType();
  return type.getSymbol()?.getName() === "TableDefinition" && type.getProperty("upgrade") !== undefined;
}

export function readTables(calls: readonly CallExpression[], needs: StoredNeeds): Model["tables"] {
  return byName(definitionsOf(calls, "defineTable", 1).filter(isTable), (table) => ({
    key: keyOf(table, needs.report),
    versions: shapesOf("table", table, needs),
  }));
}
