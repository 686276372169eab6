import type {
  KeyPage,
  KeyQuery,
  RecordAddress,
  RowStore,
  StateStore,
  StateWrite,
  StateWriteResult,
  StoredState,
} from "@quern/core/stores";
import { ADDRESS, AT_ADDRESS, addressColumns, addressValues } from "./addresses.ts";
import { bytesOf, type Database, textOf } from "./database.ts";
import type { Dialect } from "./dialect.ts";
import type { SqlRole, StoreContext } from "./role.ts";
import { SqlRowStore } from "./row-store.ts";
import { rowTable } from "./row-table.ts";
import { StateWriter } from "./state-writer.ts";

function createTables(dialect: Dialect): string[] {
  const { exactText, bytes, text } = dialect.types;
  return dialect.createTable({
    name: "state",
    columns: [
      ...addressColumns(dialect.types),
      `etag ${exactText(80)} NOT NULL`,
      `data_bytes ${bytes}`,
      `data_text ${text}`,
    ],
    primaryKey: ADDRESS,
    updatedOften: true,
  });
}

class SqlStateStore implements StateStore {
  // Small enough that the database commits one batch while the silo fills the next.
  readonly maxBatch: number = 128;
  readonly maxRecordBytes: number;
  readonly rows: RowStore | undefined;
  readonly #database: Database;
  readonly #table: string;
  readonly #readSql: string;
  readonly #writer: StateWriter;

  constructor(context: StoreContext, hasRows: boolean) {
    const { database, dialect } = context;
    this.maxRecordBytes = context.maxRecordBytes;
    this.rows = hasRows ? new SqlRowStore(context) : undefined;
    this.#database = database;
    this.#table = dialect.table("state");
    this.#readSql = `SELECT etag, data_bytes, ${dialect.selectText("data_text")} FROM ${this.#table} WHERE ${AT_ADDRESS}`;
    this.#writer = new StateWriter(context);
  }

  async read(address: RecordAddress): Promise<StoredState | undefined> {
    const [row] = await this.#database.select({ sql: this.#readSql, values: addressValues(address) });
    if (row === undefined) return undefined;
    const etag = textOf(row.etag);
    if (row.data_text !== null) return { etag, data: textOf(row.data_text) };
    return { etag, data: row.data_bytes === null ? undefined : bytesOf(row.data_bytes) };
  }

  write(writes: readonly StateWrite[]): Promise<StateWriteResult[]> {
    return this.#writer.write(writes);
  }

  async list({ serviceId, grainType, cursor, limit }: KeyQuery): Promise<KeyPage> {
    const [afterKey = "", afterName = ""] = Buffer.from(cursor ?? "", "base64url")
      .toString()
      .split("\0");
    // Tombstones count towards the limit, so that a page costs the same however many there are.
    const rows = await this.#database.select({
      sql: `SELECT grain_key, name, CASE WHEN data_bytes IS NULL AND data_text IS NULL THEN 1 ELSE 0 END AS cleared
        FROM ${this.#table} WHERE service_id = ? AND grain_type = ? AND grain_key >= ? AND (grain_key > ? OR name > ?)
        ORDER BY grain_key, name LIMIT ?`,
      values: [serviceId, grainType, afterKey, afterKey, afterName, limit + 1],
    });
    const last = rows.length > limit ? rows[limit - 1] : undefined;
    return {
      records: rows
        .slice(0, limit)
        .filter((row) => Number(row.cleared) === 0)
        .map((row) => ({ key: textOf(row.grain_key), name: textOf(row.name) })),
      next: last && Buffer.from(`${textOf(last.grain_key)}\0${textOf(last.name)}`).toString("base64url"),
    };
  }

  async grainTypes(serviceId: string): Promise<string[]> {
    // One step in the index for each type; DISTINCT would read every record.
    const sql = `SELECT grain_type FROM ${this.#table} WHERE service_id = ? AND grain_type > ? ORDER BY grain_type LIMIT 1`;
    const types: string[] = [];
    for (;;) {
      const [row] = await this.#database.select({ sql, values: [serviceId, types.at(-1) ?? ""] });
      if (row === undefined) return types;
      types.push(textOf(row.grain_type));
    }
  }
}

export const stateRole: SqlRole<StateStore> = {
  migrations: [createTables],
  optionalTable: rowTable,
  createStore: (context, hasRows) => new SqlStateStore(context, hasRows),
};
