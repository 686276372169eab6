import { ConfigError, InvalidArgumentError, InvalidKeyError, ProviderConfigError } from "@quern/core/errors";
import { integerOption, optionsObject, parseOptions } from "@quern/core/option-parsing";
import type { Table, TableDefinition, TableKey, TableKeyKind, TableQuery, TableRow } from "@quern/core/state";
import type { RecordData } from "@quern/core/stores";
import * as v from "valibot";
import { type KeyRange, type Page, type RowKey, rangeOf, rowSectionOf, tablesPrefix } from "../rows/index.ts";
import { recordLabel, type StateRecord } from "../state/index.ts";
import { TableKeys, textKey } from "./table-keys.ts";

const MAX_UNLIMITED_ROWS = 100_000;
const MAX_LISTED_BYTES = 64 * 1024 * 1024;
/** What every back end with rows takes, so that held rows can move to any. */
const HELD_KEY_BYTES = 256;

const bound = v.optional(v.unknown());
const tableQuery = optionsObject({
  from: bound,
  to: bound,
  prefix: bound,
  after: bound,
  reverse: v.optional(v.boolean(), false),
  limit: v.optional(integerOption(1)),
});

type PageQuery = v.InferInput<typeof tableQuery> & { readonly limit: number };

/** One table of a state. It holds nothing itself: the state's rows do. */
export class StateTable<Key extends TableKey, Value> implements Table<Key, Value> {
  readonly #state: StateRecord<unknown>;
  readonly #definition: TableDefinition<Key, Value>;
  readonly #keys: TableKeys;
  readonly #name: RowKey;

  constructor(state: StateRecord<unknown>, definition: TableDefinition<Key, Value>) {
    this.#state = state;
    this.#definition = definition;
    this.#keys = new TableKeys(definition.name, definition.key as TableKeyKind | readonly TableKeyKind[]);
    this.#name = `${textKey(definition.name)}\0`;
  }

  put(key: Readonly<Key>, value: Value): void {
    const { name, version } = this.#definition;
    const rowKey = this.#rowKey(key);
    if (value === undefined)
      throw new InvalidArgumentError(`A row of the table "${name}" cannot be undefined. Delete it, or put null.`);
    this.#state.rows.stage(rowKey, this.#state.provider.records.encode(version, value, `${name}.value`));
  }

  delete(key: Readonly<Key>): void {
    this.#state.rows.stage(this.#rowKey(key), undefined);
  }

  async get(key: Readonly<Key>): Promise<Value | undefined> {
    const prefix = this.#prefix;
    const data = await this.#state.rows.get(this.#rowKey(key), (found) => found);
    return data === undefined || prefix !== this.#prefix ? undefined : this.#decode(data);
  }

  async list(query: TableQuery<Key> = {}): Promise<TableRow<Key, Value>[]> {
    const { name } = this.#definition;
    const parsed = parseOptions(`a list of the table "${name}"`, tableQuery, query, InvalidArgumentError);
    const { rows, isLast } = await this.page(
      { ...parsed, limit: parsed.limit ?? MAX_UNLIMITED_ROWS },
      MAX_LISTED_BYTES,
    );
    if (isLast || rows.length === parsed.limit) return rows;
    throw new InvalidArgumentError(
      `A list of the table "${name}" takes at most ${MAX_LISTED_BYTES} bytes, and without a limit ${MAX_UNLIMITED_ROWS} rows. ` +
        `Read it in pages, with a limit of up to ${rows.length} and after.`,
    );
  }

  /** It ends early once it has `enoughBytes`. */
  async page(query: PageQuery, enoughBytes: number): Promise<{ rows: TableRow<Key, Value>[]; isLast: boolean }> {
    const { reverse = false, limit } = query;
    const prefix = this.#prefix;
    const range = { ...this.#rangeOf(prefix, query), reverse, limit, enoughBytes };
    const { rows, isLast }: Page = await this.#state.rows.range(range, (page) => page);
    // The state has been cleared meanwhile.
    if (prefix !== this.#prefix) return this.page(query, enoughBytes);
    const decode = ({ key, data }: Page["rows"][number]): TableRow<Key, Value> => ({
      key: this.#keys.decode(key, prefix.length) as Key,
      value: this.#decode(data),
    });
    return { rows: rows.map(decode), isLast };
  }

  get #prefix(): RowKey {
    // Throws unless the state has been read.
    void this.#state.current;
    return tablesPrefix(rowSectionOf(this.#state.section)) + this.#name;
  }

  get #maxKeyBytes(): number {
    return this.#state.provider.rowLimits?.maxKeyBytes ?? HELD_KEY_BYTES;
  }

  #rowKey(key: unknown): RowKey {
    return this.#checked(this.#prefix, this.#keys.whole(key));
  }

  #checked(prefix: RowKey, key: RowKey): RowKey {
    const room = this.#maxKeyBytes - prefix.length;
    if (key.length <= room) return prefix + key;
    throw new InvalidKeyError(
      `A key of the table "${this.#definition.name}" takes ${key.length} bytes, and the limit on this back end is ${room}. ` +
        "Use a shorter key, such as a hash of this one.",
    );
  }

  #rangeOf(table: RowKey, { from, to, prefix, after, reverse }: PageQuery): KeyRange {
    const keys = this.#keys;
    const starting = (key: RowKey): KeyRange => rangeOf(this.#checked(table, key));
    const all = starting(prefix === undefined ? "" : keys.prefix(prefix));
    const lows = [all.from];
    const highs = [all.to];
    if (from !== undefined) lows.push(starting(keys.leading(from)).from);
    if (to !== undefined) highs.push(starting(keys.leading(to)).to);
    if (after !== undefined && reverse) highs.push(starting(keys.whole(after)).from);
    if (after !== undefined && !reverse) lows.push(starting(keys.whole(after)).to);
    return { from: lows.sort().at(-1) as RowKey, to: highs.sort()[0] as RowKey };
  }

  #decode(data: RecordData): Value {
    const { name, version } = this.#definition;
    const subject = (): string => `${recordLabel(this.#state.address)} has a row in "${name}" that`;
    const upgrade = (value: unknown, from: number): Value => this.#definition.upgrade(value, from);
    return this.#state.provider.records.decode(data, { version, upgrade, initial: () => undefined as Value }, subject)
      .value;
  }
}

/** A table of the application's. The runtime's own are made directly, and their record holds them if it must. */
export function openTable<Key extends TableKey, Value>(
  state: StateRecord<unknown>,
  definition: TableDefinition<Key, Value>,
): Table<Key, Value> {
  if (typeof definition?.upgrade !== "function" || definition.key === undefined)
    throw new ConfigError('table takes the result of defineTable, as in defineTable("orders", { key: "integer" }).');
  if (state.provider.rowLimits !== undefined) return new StateTable(state, definition);
  throw new ProviderConfigError(
    `The table "${definition.name}" of "${state.host.grainType}" needs rows, and the storage provider "${state.provider.name}" has none. ` +
      "Keep its state in memory, SQLite, PostgreSQL, MySQL, Redis or Azure Tables, with all of Quern's tables set up.",
  );
}
