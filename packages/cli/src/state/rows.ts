import type { RecordAddress, RecordData, RowPage, RowStore } from "@quern/core/stores";

const PAGE_ROWS = 1000;

/** Such as `The record "items" of Cart/alice`. */
export function subjectOf({ grainType, key, name }: RecordAddress): string {
  return `The record "${name}" of ${grainType}/${key}`;
}

/** A record of format 1 owns none, which saves asking the store. */
export function mayOwnRows(data: RecordData): boolean {
  return typeof data === "string" ? !data.startsWith('{"quern":1,') : data[0] !== 0x51 || data[1] !== 1;
}

/** The first page of all of a record's rows, or the one after `before`. */
export function pageOfRows(rows: RowStore, address: RecordAddress, before?: RowPage): Promise<RowPage> {
  // The least key that is greater than the last one.
  const from = Buffer.concat([before?.rows.at(-1)?.key ?? Buffer.of(), Buffer.of(0)]);
  const to = Buffer.alloc(rows.limits.maxKeyBytes + 1, 0xff);
  return rows.range(address, { from, to, reverse: false, limit: PAGE_ROWS });
}
