import { type Dialect, orReplaceRow, type RecordWrite, ROW_ADDRESS, ROW_COLUMNS, rowTable } from "../sql/index.ts";
import { binaryArray } from "./binary-array.ts";

/** Which parts a statement needs. One that it lacks costs nothing to start. */
export type RowParts = "puts" | "deletes" | "both";

export function rowPartsOf(writes: readonly RecordWrite[]): RowParts | undefined {
  let puts = false;
  let deletes = false;
  for (const { rows } of writes) {
    for (const { size } of rows) {
      if (size === null) deletes = true;
      else puts = true;
    }
  }
  if (puts) return deletes ? "both" : "puts";
  return deletes ? "deletes" : undefined;
}

/**
 * The WITH queries that change rows. `address` gives a row's address, and `held` whether its record was written, both
 * from its write's `place`. Since `held` waits for the records, no row is touched before its record is locked.
 */
export function rowChangesSql(dialect: Dialect, parts: RowParts, address: string, held: string): string {
  const table = dialect.table(rowTable.name);
  // Subqueries hide the arrays' lengths, for which the statement would be planned anew each time.
  const arrays = ["int", "bytea", "int", "bytea", "text"].map((type) => `(SELECT ?::${type}[])`);
  const changes = `changes (${ROW_COLUMNS}) AS (
      SELECT ${address}, row_key, data_size, data_bytes, data_text
      FROM unnest(${arrays.join(", ")}) AS given (place, row_key, data_size, data_bytes, data_text) WHERE ${held}
    )`;
  const puts = `put AS (
      INSERT INTO ${table} (${ROW_COLUMNS}) SELECT * FROM changes WHERE data_size IS NOT NULL ${orReplaceRow(dialect)}
    )`;
  // LIMIT makes it one lookup for each key. As a join, it may read all of a record's rows for each.
  const deletes = `deleted AS (
      DELETE FROM ${table} stored USING changes, LATERAL (
        SELECT tableoid, ctid FROM ${table} WHERE (${ROW_ADDRESS}) = (${ROW_ADDRESS.replace(/\w+/g, "changes.$&")}) LIMIT 1
      ) found
      WHERE changes.data_size IS NULL AND stored.ctid = found.ctid AND stored.tableoid = found.tableoid
    )`;
  return [changes, ...{ puts: [puts], deletes: [deletes], both: [puts, deletes] }[parts]].join(", ");
}

/** The values for `rowChangesSql`. */
export function rowChangeValues(writes: readonly RecordWrite[]): Buffer[] {
  const places: number[] = [];
  const keys: Uint8Array[] = [];
  const sizes: (number | null)[] = [];
  const bytes: (Uint8Array | null)[] = [];
  const texts: (string | null)[] = [];
  for (const [index, { rows }] of writes.entries()) {
    for (const row of rows) {
      places.push(index + 1);
      keys.push(row.key);
      sizes.push(row.size);
      bytes.push(row.bytes);
      texts.push(row.text);
    }
  }
  return [
    binaryArray("int", places),
    binaryArray("bytea", keys),
    binaryArray("int", sizes),
    binaryArray("bytea", bytes),
    binaryArray("text", texts),
  ];
}
