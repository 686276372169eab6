import type { RowChange } from "@quern/core/stores";
import { ADDRESS, addressColumns } from "./addresses.ts";
import type { Dialect } from "./dialect.ts";
import type { OptionalTable } from "./role.ts";

export const ROW_ADDRESS: string = `${ADDRESS}, row_key`;
export const ROW_COLUMNS: string = `${ROW_ADDRESS}, data_size, data_bytes, data_text`;

/** A change to one of a record's rows, with its data in the column that suits it. Without a size, it is a delete. */
export interface SqlRowChange {
  readonly key: Uint8Array;
  readonly size: number | null;
  readonly bytes: Uint8Array | null;
  readonly text: string | null;
}

export function sqlRowChange({ key, data }: RowChange): SqlRowChange {
  if (typeof data === "string") return { key, size: Buffer.byteLength(data), bytes: null, text: data };
  return { key, size: data?.byteLength ?? null, bytes: data ?? null, text: null };
}

/** Ends an INSERT into the table, so that it replaces a row whose key is taken. */
export function orReplaceRow(dialect: Dialect): string {
  const assignments = ["data_size", "data_bytes", "data_text"].map((name) => `${name} = ${dialect.inserted(name)}`);
  return `${dialect.orUpdate(ROW_ADDRESS)} ${assignments.join(", ")}`;
}

function createTable(dialect: Dialect): string[] {
  const { exactBytes, integer, bytes, text } = dialect.types;
  return dialect.createTable({
    name: rowTable.name,
    columns: [
      ...addressColumns(dialect.types),
      // With the address 1,920 bytes, which every index takes.
      `row_key ${exactBytes(512)} NOT NULL`,
      // Lets a page be measured without reading its data.
      `data_size ${integer} NOT NULL`,
      `data_bytes ${bytes}`,
      `data_text ${text}`,
    ],
    primaryKey: ROW_ADDRESS,
  });
}

/** The rows that state records own. A row is changed only while its record is locked, so rows need no lock order. */
export const rowTable: OptionalTable = {
  name: "state_rows",
  migrations: [createTable],
  withoutIt: "grains cannot use tables, and the runtime's bookkeeping stays within each record",
};
