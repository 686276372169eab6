/** Column types. Those that can be part of a key compare and sort byte for byte. */
export interface ColumnTypes {
  /** Text of at most so many bytes of UTF-8. */
  readonly exactText: (maxBytes: number) => string;
  /** At most so many bytes, which can be part of a key. */
  readonly exactBytes: (maxBytes: number) => string;
  readonly text: string;
  readonly bytes: string;
  /** 64 bits. */
  readonly integer: string;
}

export interface TableDefinition {
  readonly name: string;
  readonly columns: readonly string[];
  readonly primaryKey: string;
  /** The columns of each index, by its name. */
  readonly indexes?: Readonly<Record<string, string>>;
  /** Its rows are rewritten all the time. */
  readonly updatedOften?: boolean;
}

/** What differs in the SQL of one database, within one instance's schema or prefix. */
export interface Dialect {
  /** For messages, such as "PostgreSQL". */
  readonly product: string;
  readonly types: ColumnTypes;
  /** The table's full name. */
  table(name: string): string;
  /** Statements that come before the first table. They can be run again. */
  readonly preamble: readonly string[];
  /** Statements that can be run again. */
  createTable(definition: TableDefinition): string[];
  /** Ends an INSERT of one row, so that it changes none if its key is taken. */
  readonly ifAbsent: string;
  /** Follows an INSERT, and is followed by assignments for a row whose key is taken. */
  orUpdate(primaryKey: string): string;
  /** In those assignments, the value that was to be inserted. */
  inserted(column: string): string;
  /** Selects a column of the type `text`, under its own name. */
  selectText(column: string): string;
  /** Follows a table's name, and keeps the planner to its primary key. */
  readonly byPrimaryKey: string;
  /** A LIMIT of `?` rows, for a query that must read them in the order of the index and then stop. */
  readonly pageLimit: string;
}

/** The parts in which PostgreSQL and SQLite agree. */
export const onConflictSyntax: Pick<Dialect, "ifAbsent" | "orUpdate" | "inserted" | "selectText"> = {
  ifAbsent: "ON CONFLICT DO NOTHING",
  orUpdate: (primaryKey) => `ON CONFLICT (${primaryKey}) DO UPDATE SET`,
  inserted: (column) => `excluded.${column}`,
  selectText: (column) => column,
};

/** A CREATE TABLE statement, up to its closing parenthesis. */
export function createTableSql(fullName: string, definition: TableDefinition, more: readonly string[] = []): string {
  const lines = [...definition.columns, `PRIMARY KEY (${definition.primaryKey})`, ...more];
  return `CREATE TABLE IF NOT EXISTS ${fullName} (\n  ${lines.join(",\n  ")}\n)`;
}
