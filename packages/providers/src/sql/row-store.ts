import type { FoundRows, RecordAddress, RecordData, RowLimits, RowPage, RowRange, RowStore } from "@quern/core/stores";
import { PAGE_BYTES, rowLimitsFor } from "../rows/index.ts";
import { AT_ADDRESS, addressValues } from "./addresses.ts";
import { bytesOf, type Database, type Row, type SqlValue, textOf } from "./database.ts";
import type { StoreContext } from "./role.ts";
import { rowTable } from "./row-table.ts";

/** No row has it. */
const EMPTY_KEY = Buffer.alloc(0);

export class SqlRowStore implements RowStore {
  readonly limits: RowLimits;
  readonly #database: Database;
  readonly #table: string;
  readonly #dataColumns: string;
  readonly #fromRecord: string;
  readonly #fromRange: Readonly<Record<"up" | "down", string>>;
  /** By the number of keys. */
  readonly #getSql = new Map<number, string>();

  constructor({ database, dialect, maxRecordBytes }: StoreContext) {
    this.limits = rowLimitsFor(maxRecordBytes);
    this.#database = database;
    this.#table = dialect.table(rowTable.name);
    this.#dataColumns = `data_bytes, ${dialect.selectText("data_text")}`;
    this.#fromRecord = `FROM ${dialect.table("state")} WHERE ${AT_ADDRESS}`;
    const fromRange = (order: string): string =>
      `FROM ${this.#table} ${dialect.byPrimaryKey} WHERE ${AT_ADDRESS} AND row_key >= ? AND row_key < ?
        ORDER BY row_key ${order} ${dialect.pageLimit}`;
    this.#fromRange = { up: fromRange("ASC"), down: fromRange("DESC") };
  }

  async get(address: RecordAddress, keys: readonly Uint8Array[]): Promise<FoundRows> {
    const at = addressValues(address);
    // Padded to a power of two, so that few statements are prepared.
    const count = 2 ** Math.ceil(Math.log2(keys.length || 1));
    const values: SqlValue[] = [...at];
    for (let place = 0; place < count; place++) values.push(...at, keys[place] ?? EMPTY_KEY);
    let etag: string | undefined;
    const data = keys.map((): RecordData | undefined => undefined);
    for (const row of await this.#select(this.#lookups(count), values)) {
      if (row.etag === null) data[Number(row.place)] = dataOf(row);
      else etag = textOf(row.etag);
    }
    return { etag, data };
  }

  async range(address: RecordAddress, { from, to, reverse, limit }: RowRange): Promise<RowPage> {
    const at = addressValues(address);
    const fromRange = this.#fromRange[reverse ? "down" : "up"];
    const sizes = await this.#select(`SELECT data_size ${fromRange}`, [...at, from, to, limit]);
    if (sizes.length === 0) return this.#emptyPage(at);
    const count = Math.min(limit, countToAskFor(sizes));
    const found = await this.#select(
      `SELECT (SELECT etag ${this.#fromRecord}) AS etag, row_key, ${this.#dataColumns} ${fromRange}`,
      [...at, ...at, from, to, count],
    );
    if (found[0] === undefined) return this.#emptyPage(at);
    return {
      etag: found[0].etag === null ? undefined : textOf(found[0].etag),
      rows: found.map((row) => ({ key: bytesOf(row.row_key), data: dataOf(row) })),
      mayHaveMore: found.length === count,
    };
  }

  #select(sql: string, values: readonly SqlValue[]): Promise<Row[]> {
    return this.#database.select({ sql, values, needsIndex: true });
  }

  async #emptyPage(at: readonly string[]): Promise<RowPage> {
    const [record] = await this.#database.select({ sql: `SELECT etag ${this.#fromRecord}`, values: at });
    return { etag: record && textOf(record.etag), rows: [], mayHaveMore: false };
  }

  /** A lookup for each key: given a list, PostgreSQL may read all of the record's rows and filter them. */
  #lookups(count: number): string {
    let sql = this.#getSql.get(count);
    if (sql === undefined) {
      sql = `SELECT -1 AS place, etag, NULL AS data_bytes, NULL AS data_text ${this.#fromRecord}`;
      for (let place = 0; place < count; place++) {
        sql += ` UNION ALL SELECT ${place}, NULL, ${this.#dataColumns} FROM ${this.#table} WHERE ${AT_ADDRESS} AND row_key = ?`;
      }
      this.#getSql.set(count, sql);
    }
    return sql;
  }
}

function dataOf(row: Row): RecordData {
  return row.data_text === null ? bytesOf(row.data_bytes) : textOf(row.data_text);
}

/** As many rows as fill a page. If these do not, one more: finding fewer than that shows that the range has ended. */
function countToAskFor(sizes: readonly Row[]): number {
  let bytes = 0;
  for (const [index, row] of sizes.entries()) {
    bytes += Number(row.data_size);
    if (bytes >= PAGE_BYTES) return index + 1;
  }
  return sizes.length + 1;
}
