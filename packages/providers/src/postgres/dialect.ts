import { createTableSql, type Dialect, onConflictSyntax } from "../sql/index.ts";

export function postgresDialect(schema: string): Dialect {
  const table = (name: string): string => `"${schema}".${name}`;
  return {
    ...onConflictSyntax,
    product: "PostgreSQL",
    types: {
      exactText: () => 'text COLLATE "C"',
      exactBytes: () => "bytea",
      text: "text",
      bytes: "bytea",
      integer: "bigint",
    },
    table,
    byPrimaryKey: "",
    // A planner that sees the limit, and expects fewer rows than that, may read the whole range and sort it.
    pageLimit: "LIMIT (SELECT ?::int)",
    // IF NOT EXISTS would need the right to create schemas even when a DBA has made this one.
    preamble: [
      `DO $$ BEGIN
  IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = '${schema}') THEN CREATE SCHEMA "${schema}"; END IF;
END $$`,
    ],
    createTable: (definition) => [
      // Room in each page lets an update stay there, and so leave the index alone.
      createTableSql(table(definition.name), definition) + (definition.updatedOften ? " WITH (fillfactor = 70)" : ""),
      ...Object.entries(definition.indexes ?? {}).map(
        ([name, columns]) => `CREATE INDEX IF NOT EXISTS ${name} ON ${table(definition.name)} (${columns})`,
      ),
    ],
  };
}
