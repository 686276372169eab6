import { ConfigError } from "../errors/index.ts";
import { checkName } from "../option-parsing/index.ts";
import { runSteps, type Step, type Storable, withStep } from "./migrations.ts";
import type { TableKey } from "./table.ts";

/** The kind of a table's key, or of one part of it. */
export type TableKeyKind = "string" | "integer";

type KindOf<Part> = Part extends string ? "string" : "integer";

/** How a table declares its key: one kind, or a list of them for a tuple. */
export type TableKeySpec<Key extends TableKey = TableKey> = Key extends readonly unknown[]
  ? { readonly [Index in keyof Key]: KindOf<Key[Index]> }
  : KindOf<Key>;

/** A named, versioned table. Make one with `defineTable`, and open it with a state's `table`. */
export interface TableDefinition<Key extends TableKey, Value> {
  /** Part of each row's address: under another name, the table starts empty. */
  readonly name: string;
  /** It can never change. */
  readonly key: TableKeySpec<Key>;
  /** 1, plus one for each migration. */
  readonly version: number;
  /** Brings a value that was stored at `fromVersion` up to this version. */
  upgrade(value: unknown, fromVersion: number): Value;
  /** The next version. `step` runs when an older row is read; the row changes when it is next put. */
  migrate<Next>(step: ((previous: Value) => Next) & NoInfer<Storable<Next>>): TableDefinition<Key, Next>;
}

function definition<Key extends TableKey, Value>(
  name: string,
  key: TableKeySpec<Key>,
  steps: readonly Step[],
): TableDefinition<Key, Value> {
  const owner = `the table "${name}"`;
  return Object.freeze({
    name,
    key,
    version: steps.length + 1,
    upgrade: (value: unknown, fromVersion: number) => runSteps(owner, steps, value, fromVersion) as Value,
    migrate: <Next>(step: (previous: Value) => Next) => definition<Key, Next>(name, key, withStep(owner, steps, step)),
  });
}

/** Declares version 1 of a table. */
export function defineTable<Key extends TableKey, Value>(
  name: string,
  options: { readonly key: TableKeySpec<Key> },
): TableDefinition<Key, Value> {
  checkName("table", name);
  const key: unknown = options?.key;
  const kinds: unknown[] = Array.isArray(key) ? key : [key];
  if (kinds.length === 0 || kinds.some((kind) => kind !== "string" && kind !== "integer")) {
    throw new ConfigError(
      `The key of the table "${name}" must be "string", "integer" or a list of those, as in defineTable("${name}", { key: "integer" }).`,
    );
  }
  return definition(name, (Array.isArray(key) ? Object.freeze([...kinds]) : key) as TableKeySpec<Key>, []);
}
