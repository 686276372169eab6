import {
  ADDRESS,
  AT_ADDRESS,
  addressValues,
  claimOf,
  type Dialect,
  type Query,
  type RecordWrite,
  type ServerDatabase,
  type SharedCommit,
  type Statement,
  textOf,
} from "../sql/index.ts";
import { rowStatements } from "./row-statements.ts";

function upsert(table: string, writes: readonly RecordWrite[], etag: string): Statement {
  const ifHeld = (column: string, value: string): string =>
    `${column} = IF(VALUES(etag) = CONCAT(?, etag), ${value}, ${column})`;
  const claimStart = `${etag}:`;
  // The etag last, since an assignment sees those before it.
  return {
    sql: `INSERT INTO ${table} (${ADDRESS}, etag, data_bytes, data_text)
      VALUES ${writes.map(() => "(?, ?, ?, ?, ?, ?, ?)").join()} ON DUPLICATE KEY UPDATE
      ${ifHeld("data_bytes", "VALUES(data_bytes)")}, ${ifHeld("data_text", "VALUES(data_text)")}, ${ifHeld("etag", "?")}`,
    values: [
      ...writes.flatMap((write) => [...addressValues(write.address), claimOf(write, etag), write.bytes, write.text]),
      ...[claimStart, claimStart, claimStart, etag],
    ],
  };
}

/** Touches only the writes' own rows: a scan, which the planner likes on a small table, would lock them all. */
function atRows(action: string, table: string, writes: readonly RecordWrite[]): Statement {
  return {
    sql: `${action} FROM ${table} FORCE INDEX (PRIMARY) WHERE ${writes.map(() => `(${AT_ADDRESS})`).join(" OR ")}`,
    values: writes.flatMap((write) => addressValues(write.address)),
  };
}

async function storedEtags(
  query: Query,
  table: string,
  writes: readonly RecordWrite[],
): Promise<(string | undefined)[]> {
  const { rows } = await query(atRows(`SELECT ${ADDRESS}, etag`, table, writes));
  const etags = new Map(
    rows.map((row) => [
      [row.service_id, row.grain_type, row.grain_key, row.name].map(textOf).join("\0"),
      textOf(row.etag),
    ]),
  );
  return writes.map((write) => etags.get(addressValues(write.address).join("\0")));
}

/** A batch is one upsert, which also locks its rows, in a transaction that then removes what must not stay. */
export function mysqlSharedCommit(database: ServerDatabase, dialect: Dialect): SharedCommit {
  const table = dialect.table("state");
  return (writes, etag) =>
    database.inTransaction(async (query) => {
      const { changed } = await query(upsert(table, writes, etag));
      // Only a row that was updated counts as two.
      const etags = changed === 2 * writes.length ? writes.map(() => etag) : await storedEtags(query, table, writes);
      const unwanted = writes.filter(({ deletes }, index) =>
        etags[index] === etag ? deletes : etags[index]?.startsWith(`${etag}:`),
      );
      if (unwanted.length > 0) await query(atRows(`DELETE ${table}`, table, unwanted));
      const withRows = writes.filter(({ rows }, index) => rows.length > 0 && etags[index] === etag);
      if (withRows.length > 0) for (const statement of rowStatements(dialect, withRows)) await query(statement);
      return etags.map((stored) => stored === etag);
    });
}
