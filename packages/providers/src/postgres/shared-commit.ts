import {
  ADDRESS,
  AT_ADDRESS,
  addressValues,
  claimOf,
  type Database,
  type Dialect,
  type RecordWrite,
  type SharedCommit,
  type Statement,
  textOf,
} from "../sql/index.ts";
import { binaryArray } from "./binary-array.ts";
import { type RowParts, rowChangesSql, rowChangeValues, rowPartsOf } from "./row-changes.ts";

const KEY_ARRAYS = "?::text[], ?::text[], ?::text[], ?::text[], ?::text[]";

/** The positions, from 1, of the batch's rows that are not in `done`. They are looked for only if there are any. */
const MISSED = `CASE WHEN count(*) = ? THEN '' ELSE
  (SELECT string_agg(place::text, ',') FROM batch WHERE (${ADDRESS}) NOT IN (SELECT ${ADDRESS} FROM done)) END AS missed`;

/** The cast fails if a claim was inserted. That undoes the statement, and the writes are tried in smaller batches. */
const OUTCOME = `SELECT ${MISSED},
      ('Quern retries this batch: it expected a record that was deleted. ' || min(etag) FILTER (WHERE etag <> ?))::int
    FROM done`;

function upsertSql(table: string): string {
  return `WITH batch AS NOT MATERIALIZED (
      SELECT * FROM unnest(${KEY_ARRAYS}, ?::bytea[], ?::text[])
      WITH ORDINALITY AS given (${ADDRESS}, etag, data_bytes, data_text, place)
    ), done AS (
      INSERT INTO ${table} AS stored (${ADDRESS}, etag, data_bytes, data_text)
      SELECT ${ADDRESS}, etag, data_bytes, data_text FROM batch ORDER BY place
      ON CONFLICT (${ADDRESS}) DO UPDATE
      SET etag = split_part(excluded.etag, ':', 1), data_bytes = excluded.data_bytes, data_text = excluded.data_text
      WHERE excluded.etag = ?::text || stored.etag
      RETURNING ${ADDRESS}, etag
    )`;
}

function deleteSql(table: string): string {
  // DELETE has no order of its own, so the rows are locked in order first.
  return `WITH batch AS NOT MATERIALIZED (
      SELECT * FROM unnest(${KEY_ARRAYS}) WITH ORDINALITY AS given (${ADDRESS}, etag, place)
    ), locked AS MATERIALIZED (
      SELECT ${ADDRESS} FROM batch JOIN ${table} stored USING (${ADDRESS}, etag) ORDER BY place FOR UPDATE OF stored
    ), done AS (
      DELETE FROM ${table} WHERE (${ADDRESS}) IN (SELECT * FROM locked) RETURNING ${ADDRESS}
    )
    SELECT ${MISSED} FROM done`;
}

/** The first four values are the arrays of the addresses, so a row needs only its write's place in them. */
function putWithRowsSql(dialect: Dialect, parts: RowParts): string {
  const address = [1, 2, 3, 4].map((array) => `($${array}::text[])[place]`).join(", ");
  const held = "place <> ALL ((SELECT string_to_array(missed, ',')::int[] FROM outcome)::int[])";
  return `${upsertSql(dialect.table("state"))}, outcome AS MATERIALIZED (${OUTCOME}),
    ${rowChangesSql(dialect, parts, address, held)}
    SELECT missed FROM outcome`;
}

/** One write needs no claim, and so gives a conflict where a batch would fail. */
function loneWithRowsSql(dialect: Dialect, parts: RowParts, creates: boolean): string {
  const table = dialect.table("state");
  const write = creates
    ? `INSERT INTO ${table} (${ADDRESS}, etag, data_bytes, data_text) VALUES (?, ?, ?, ?, ?, ?, ?) ${dialect.ifAbsent}`
    : `UPDATE ${table} SET (etag, data_bytes, data_text) = (?, ?, ?) WHERE ${AT_ADDRESS} AND etag = ?`;
  const address = (creates ? [1, 2, 3, 4] : [4, 5, 6, 7]).map((value) => `$${value}::text`).join(", ");
  return `WITH done AS (${write} RETURNING 1), ${rowChangesSql(dialect, parts, address, "EXISTS (SELECT FROM done)")}
    SELECT CASE WHEN EXISTS (SELECT FROM done) THEN '' ELSE '1' END AS missed`;
}

function forEachParts(sqlFor: (parts: RowParts) => string): Readonly<Record<RowParts, string>> {
  return { puts: sqlFor("puts"), deletes: sqlFor("deletes"), both: sqlFor("both") };
}

/** A batch is one statement, with an array for each column. */
export function postgresSharedCommit(database: Database, dialect: Dialect): SharedCommit {
  const put = `${upsertSql(dialect.table("state"))}\n    ${OUTCOME}`;
  const remove = deleteSql(dialect.table("state"));
  const putWithRows = forEachParts((parts) => putWithRowsSql(dialect, parts));
  const createWithRows = forEachParts((parts) => loneWithRowsSql(dialect, parts, true));
  const updateWithRows = forEachParts((parts) => loneWithRowsSql(dialect, parts, false));

  function loneStatement(write: RecordWrite, etag: string, parts: RowParts): Statement {
    const { address, expectedEtag, bytes, text } = write;
    const [at, rows] = [addressValues(address), rowChangeValues([write])];
    return expectedEtag === undefined
      ? { sql: createWithRows[parts], values: [...at, etag, bytes, text, ...rows] }
      : { sql: updateWithRows[parts], values: [etag, bytes, text, ...at, expectedEtag, ...rows] };
  }

  function statementFor(writes: readonly RecordWrite[], etag: string, parts: RowParts | undefined): Statement {
    if (parts !== undefined && writes.length === 1) return loneStatement(writes[0] as RecordWrite, etag, parts);
    const texts = (column: (write: RecordWrite) => string | null): Buffer => binaryArray("text", writes.map(column));
    const addresses = [
      texts(({ address }) => address.serviceId),
      texts(({ address }) => address.grainType),
      texts(({ address }) => address.key),
      texts(({ address }) => address.name),
    ];
    if (writes[0]?.deletes) {
      return { sql: remove, values: [...addresses, texts((write) => write.expectedEtag ?? null), writes.length] };
    }
    const values = [
      ...addresses,
      texts((write) => claimOf(write, etag)),
      binaryArray(
        "bytea",
        writes.map((write) => write.bytes),
      ),
      texts((write) => write.text),
      `${etag}:`,
      writes.length,
      etag,
    ];
    if (parts === undefined) return { sql: put, values };
    return { sql: putWithRows[parts], values: [...values, ...rowChangeValues(writes)] };
  }

  return async (writes, etag) => {
    const parts = rowPartsOf(writes);
    const needsIndex = parts === "deletes" || parts === "both";
    const [row] = await database.select({ ...statementFor(writes, etag, parts), needsIndex });
    const missed = new Set(textOf(row?.missed).split(",").map(Number));
    return writes.map((_, index) => !missed.has(index + 1));
  };
}
