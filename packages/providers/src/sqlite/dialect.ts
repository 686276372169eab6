import { createTableSql, type Dialect, onConflictSyntax } from "../sql/index.ts";

export function sqliteDialect(prefix: string): Dialect {
  const table = (name: string): string => `${prefix}${name}`;
  return {
    ...onConflictSyntax,
    product: "SQLite",
    types: { exactText: () => "TEXT", exactBytes: () => "BLOB", text: "TEXT", bytes: "BLOB", integer: "INTEGER" },
    table,
    byPrimaryKey: "",
    pageLimit: "LIMIT ?",
    preamble: [],
    createTable: (definition) => [
      `${createTableSql(table(definition.name), definition)} STRICT`,
      ...Object.entries(definition.indexes ?? {}).map(
        ([name, columns]) => `CREATE INDEX IF NOT EXISTS ${table(name)} ON ${table(definition.name)} (${columns})`,
      ),
    ],
  };
}
