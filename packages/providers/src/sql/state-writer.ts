import type { RowLimits, StateWrite, StateWriteResult } from "@quern/core/stores";
import { overRowLimits, rowLimitsFor } from "../rows/index.ts";
import { ADDRESS, AT_ADDRESS, addressValues, compareAddresses } from "./addresses.ts";
import { faultOf, type Statement, textOf } from "./database.ts";
import { oversized } from "./record-size.ts";
import type { RecordWrite, StoreContext } from "./role.ts";
import { orReplaceRow, ROW_ADDRESS, ROW_COLUMNS, rowTable, type SqlRowChange, sqlRowChange } from "./row-table.ts";
import { splitBySize } from "./split-by-size.ts";

const NO_ROWS: readonly SqlRowChange[] = [];
/** Added to each changed row's size, so that a commit also has a bounded number of them. */
const ROW_WEIGHT = 64;

interface Pending extends RecordWrite {
  /** How much of a commit it takes. */
  readonly weight: number;
  result: StateWriteResult | undefined;
}

/** Turns a batch of state writes into as few commits as it can, with a result for each write. */
export class StateWriter {
  readonly #context: StoreContext;
  readonly #rowLimits: RowLimits;
  readonly #sql: Readonly<Record<"insert" | "update" | "delete" | "etag" | "putRow" | "deleteRow", string>>;

  constructor(context: StoreContext) {
    const table = context.dialect.table("state");
    const rows = context.dialect.table(rowTable.name);
    const ifWritten = `FROM ${table} WHERE ${AT_ADDRESS} AND etag = ?`;
    this.#context = context;
    this.#rowLimits = rowLimitsFor(context.maxRecordBytes);
    this.#sql = {
      insert: `INSERT INTO ${table} (etag, data_bytes, data_text, ${ADDRESS}) VALUES (?, ?, ?, ?, ?, ?, ?)
        ${context.dialect.ifAbsent}`,
      update: `UPDATE ${table} SET etag = ?, data_bytes = ?, data_text = ? WHERE ${AT_ADDRESS} AND etag = ?`,
      delete: `DELETE FROM ${table} WHERE ${AT_ADDRESS} AND etag = ?`,
      etag: `SELECT etag FROM ${table} WHERE ${AT_ADDRESS}`,
      putRow: `INSERT INTO ${rows} (${ROW_COLUMNS}) SELECT ${ADDRESS}, ?, ?, ?, ? ${ifWritten} ${orReplaceRow(context.dialect)}`,
      deleteRow: `DELETE FROM ${rows} WHERE (${ROW_ADDRESS}) = (SELECT ${ADDRESS}, ? ${ifWritten})`,
    };
  }

  async write(writes: readonly StateWrite[]): Promise<StateWriteResult[]> {
    const all = writes.map((write) => this.#pendingOf(write));
    const puts: Pending[] = [];
    const deletes: Pending[] = [];
    for (const write of all.toSorted((a, b) => compareAddresses(a.address, b.address))) {
      if (write.result !== undefined) continue;
      if (!write.deletes) puts.push(write);
      else if (write.expectedEtag !== undefined) deletes.push(write);
    }
    const groups = [puts, deletes].flatMap((kind) => splitBySize(kind, ({ weight }) => weight));
    await Promise.all(groups.map((group) => this.#commit(group)));
    return Promise.all(all.map(async (write) => write.result ?? this.#compare(write)));
  }

  /** It has its result already if it is over a limit. */
  #pendingOf(write: StateWrite): Pending {
    const { address, expectedEtag, change } = write;
    const data = change.is === "put" ? change.data : null;
    const size = data === null ? 0 : Buffer.byteLength(data);
    const error =
      oversized(this.#context, address, size) ?? overRowLimits(write, this.#rowLimits, this.#context.dialect.product);
    const rows = write.rows?.map(sqlRowChange) ?? NO_ROWS;
    let weight = size;
    for (const row of rows) weight += ROW_WEIGHT + row.key.length + (row.size ?? 0);
    return {
      address,
      expectedEtag,
      deletes: change.is === "delete",
      bytes: typeof data === "string" ? null : data,
      text: typeof data === "string" ? data : null,
      rows,
      weight,
      result: error && { is: "failed", error },
    };
  }

  /** Leaves without a result the writes whose condition did not hold. */
  async #commit(writes: readonly Pending[]): Promise<void> {
    // Random, so that no etag comes back after a delete. The addresses differ, so one serves the whole commit.
    const etag = this.#context.random.id();
    try {
      const held = await this.#apply(writes, etag);
      writes.forEach((write, index) => {
        if (held[index]) write.result = { is: "written", etag: write.deletes ? undefined : etag };
      });
    } catch (error) {
      const fault = faultOf(error);
      if (writes.length > 1 && (fault === "bad-data" || fault === "contention")) {
        // Nothing was stored. Halving finds the write at fault in a few commits.
        await this.#commit(writes.slice(0, writes.length >> 1));
        await this.#commit(writes.slice(writes.length >> 1));
      } else {
        for (const write of writes) write.result = { is: "failed", error };
      }
    }
  }

  async #apply(writes: readonly Pending[], etag: string): Promise<boolean[]> {
    const { database, sharedCommit } = this.#context;
    const first = writes[0] as Pending;
    if (writes.length === 1 && first.rows.length === 0)
      return [(await database.change(this.#statement(first, etag))) > 0];
    if (sharedCommit !== undefined) return sharedCommit(writes, etag);
    const changed = await database.transact([
      ...writes.map((write) => this.#statement(write, etag)),
      ...writes.flatMap((write) => this.#rowStatements(write, etag)),
    ]);
    return writes.map((_, index) => (changed?.[index] ?? 0) > 0);
  }

  /** They change nothing unless the record has taken the new etag. */
  #rowStatements({ address, rows }: RecordWrite, etag: string): Statement[] {
    return rows.map(({ key, size, bytes, text }) =>
      size === null
        ? { sql: this.#sql.deleteRow, values: [key, ...addressValues(address), etag] }
        : { sql: this.#sql.putRow, values: [key, size, bytes, text, ...addressValues(address), etag] },
    );
  }

  #statement({ address, expectedEtag, deletes, bytes, text }: RecordWrite, etag: string): Statement {
    const at = addressValues(address);
    if (expectedEtag === undefined) return { sql: this.#sql.insert, values: [etag, bytes, text, ...at] };
    if (deletes) return { sql: this.#sql.delete, values: [...at, expectedEtag] };
    return { sql: this.#sql.update, values: [etag, bytes, text, ...at, expectedEtag] };
  }

  /** The result of a write that changed nothing: a conflict, or the delete of a record that is rightly absent. */
  async #compare({ address, expectedEtag, deletes }: RecordWrite): Promise<StateWriteResult> {
    try {
      const [row] = await this.#context.database.select({ sql: this.#sql.etag, values: addressValues(address) });
      if (row === undefined && deletes && expectedEtag === undefined) return { is: "written", etag: undefined };
      return { is: "conflict", storedEtag: row && textOf(row.etag) };
    } catch (error) {
      return { is: "failed", error };
    }
  }
}
