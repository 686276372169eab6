import {
  addressValues,
  type Dialect,
  orReplaceRow,
  type RecordWrite,
  ROW_ADDRESS,
  ROW_COLUMNS,
  rowTable,
  type Statement,
  splitBySize,
} from "../sql/index.ts";

/** So many of the longest addresses and keys, as hex, take half a MiB. */
const DELETES_PER_STATEMENT = 128;
const KEY_COLUMNS = ROW_ADDRESS.split(", ");
const FIRST_KEY = `SELECT ${KEY_COLUMNS.map((column) => `? AS ${column}`).join(", ")}`;
/** For a row's punctuation and its size. */
const ROW_OVERHEAD_BYTES = 32;

/**
 * The statements that change the rows of writes whose etag held, each within the packet size. A row that is to be
 * deleted is first put: deleting one that is absent would lock a gap, where other records' rows may be due to go.
 */
export function* rowStatements(dialect: Dialect, writes: readonly RecordWrite[]): Generator<Statement> {
  const table = dialect.table(rowTable.name);
  const changes = writes.flatMap(({ address, rows }) => {
    if (rows.length === 0) return [];
    const at = addressValues(address);
    const overhead = Buffer.byteLength(at.join("")) + ROW_OVERHEAD_BYTES;
    return rows.map((row) => ({ at, row, weight: overhead + row.key.length + (row.size ?? 0) }));
  });
  for (const group of splitBySize(changes, ({ weight }) => weight)) {
    yield {
      sql: `INSERT INTO ${table} (${ROW_COLUMNS}) VALUES ${group.map(() => "(?, ?, ?, ?, ?, ?, ?, ?)").join()}
        ${orReplaceRow(dialect)}`,
      values: group.flatMap(({ at, row }) => [...at, row.key, row.size ?? 0, row.bytes, row.text]),
    };
  }
  const sameKey = KEY_COLUMNS.map((column) => `${table}.${column} = given.${column}`);
  const deletes = changes.filter(({ row }) => row.size === null);
  for (let start = 0; start < deletes.length; start += DELETES_PER_STATEMENT) {
    const group = deletes.slice(start, start + DELETES_PER_STATEMENT);
    // A join looks up each key. Given a list that covers much of a small table, MariaDB scans and locks all of it.
    yield {
      sql: `DELETE ${table} FROM (${FIRST_KEY}${" UNION ALL SELECT ?, ?, ?, ?, ?".repeat(group.length - 1)}) given
        STRAIGHT_JOIN ${table} ${dialect.byPrimaryKey} ON ${sameKey.join(" AND ")}`,
      values: group.flatMap(({ at, row }) => [...at, row.key]),
    };
  }
}
