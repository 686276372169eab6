import type { TransactionAction } from "@azure/data-tables";
import type { FoundRows, RecordAddress, RowChange, RowLimits, RowPage, RowRange, RowStore } from "@quern/core/stores";
import type { Attempt } from "../cloud/index.ts";
import { PAGE_BYTES } from "../rows/index.ts";
import { rowsBetween } from "./queries.ts";
import { dataOf, entitiesOf, partitionKeyOf, ROW_LIMITS, SMALL_ROW_BYTES } from "./row-entities.ts";
import { fallingKey, keyOfRow, risingKey } from "./row-keys.ts";
import type { Row, Table } from "./table.ts";

/** Leaves out the data of large rows, since a query cannot be limited in bytes. */
const OUTLINE = ["partitionKey", "rowKey", "form", "size", "data"];

function filterOf(address: RecordAddress, { from, to, reverse }: RowRange): string {
  const { name } = address;
  const bounds = reverse
    ? `RowKey gt '${fallingKey(name, to)}' and RowKey le '${fallingKey(name, from)}'`
    : `RowKey ge '${risingKey(name, from)}' and RowKey lt '${risingKey(name, to)}'`;
  return `PartitionKey eq '${partitionKeyOf(address)}' and ${bounds}`;
}

function withinPageBytes(outlines: readonly Row[]): readonly Row[] {
  let bytes = 0;
  const last = outlines.findIndex(({ size }) => (bytes += Number(size)) >= PAGE_BYTES);
  return last === -1 ? outlines : outlines.slice(0, last + 1);
}

function actionsOf(address: RecordAddress, { key, data }: RowChange): TransactionAction[] {
  if (data !== undefined) return entitiesOf(address, { key, data }).map((entity) => ["upsert", entity, "Replace"]);
  const partitionKey = partitionKeyOf(address);
  return [risingKey, fallingKey].map((keyFor) => ["delete", { partitionKey, rowKey: keyFor(address.name, key) }]);
}

/** Rows are entities in their record's partition. The etag is read last, so it shows any write between the requests. */
export class TableRowStore implements RowStore {
  readonly limits: RowLimits = ROW_LIMITS;
  readonly #table: Table;
  readonly #etagOf: (address: RecordAddress) => Promise<string | undefined>;

  constructor(table: Table, etagOf: (address: RecordAddress) => Promise<string | undefined>) {
    this.#table = table;
    this.#etagOf = etagOf;
  }

  async get(address: RecordAddress, keys: readonly Uint8Array[]): Promise<FoundRows> {
    // One query that joins the keys with "or" would scan the partition.
    const entities = await Promise.all(keys.map((key) => this.#entity(address, key)));
    return { data: entities.map((entity) => entity && dataOf(entity)), etag: await this.#etagOf(address) };
  }

  async range(address: RecordAddress, range: RowRange): Promise<RowPage> {
    const isEmpty = Buffer.compare(range.from, range.to) >= 0;
    const query = { filter: filterOf(address, range), select: OUTLINE };
    const outlines = isEmpty ? [] : await this.#table.rows(query, range.limit);
    const page = withinPageBytes(outlines);
    const entities = await this.#withLargeData(address, page);
    return {
      rows: entities.map((entity) => ({ key: keyOfRow(entity.rowKey), data: dataOf(entity) })),
      mayHaveMore: outlines.length === range.limit || entities.length < outlines.length,
      etag: await this.#etagOf(address),
    };
  }

  /** Makes `record`, which is conditional, and the changes in one transaction. Gives the service's etag of the record. */
  async writeWith(record: TransactionAction, address: RecordAddress, changes: readonly RowChange[]): Promise<Attempt> {
    const transact = (made: readonly RowChange[]): Promise<Attempt> =>
      this.#table.transact([record, ...made.flatMap((change) => actionsOf(address, change))]);
    const first = await transact(changes);
    if (first.is === "applied") return first;
    // The service also refuses to delete what is absent. No row can appear while the record's condition holds.
    const isNeeded = await Promise.all(
      changes.map(async ({ key, data }) => data !== undefined || (await this.#entity(address, key, ["size"]))),
    );
    if (isNeeded.every(Boolean)) return first;
    const second = await transact(changes.filter((_, index) => isNeeded[index]));
    return second.is === "applied" ? second : { is: "refused", resent: first.resent || second.resent };
  }

  #entity(address: RecordAddress, key: Uint8Array, select?: string[]): Promise<Row | undefined> {
    return this.#table.get({ partitionKey: partitionKeyOf(address), rowKey: risingKey(address.name, key) }, select);
  }

  /** Replaces the outline of each large row by its entity, and leaves out one that a write has taken away since. */
  async #withLargeData(address: RecordAddress, outlines: readonly Row[]): Promise<readonly Row[]> {
    const wanted = outlines.map(({ rowKey, size }) =>
      Number(size) > SMALL_ROW_BYTES ? risingKey(address.name, keyOfRow(rowKey)) : undefined,
    );
    const sorted = wanted.filter((rowKey) => rowKey !== undefined).sort();
    const [first, last] = [sorted[0], sorted.at(-1)];
    if (first === undefined || last === undefined) return outlines;
    const found = await this.#table.rows(
      { filter: rowsBetween(partitionKeyOf(address), first, last) },
      outlines.length,
    );
    const entities = new Map(found.map((entity) => [entity.rowKey, entity]));
    return outlines.flatMap((outline, index) => {
      const rowKey = wanted[index];
      return rowKey === undefined ? outline : (entities.get(rowKey) ?? []);
    });
  }
}
