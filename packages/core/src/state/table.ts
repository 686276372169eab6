/** A row's key: a string, a safe integer, or a tuple of those. */
export type TableKey = string | number | readonly (string | number)[];

/** The first few parts of a tuple. */
type Leading<Key> = Key extends readonly [...infer Before, unknown] ? Readonly<Key> | Leading<Before> : Readonly<Key>;

/** Chooses rows. The bounds combine, and each may be a key that no row has. */
export interface TableQuery<Key extends TableKey> {
  /** The lowest key. Of a tuple, the first few parts are enough. */
  readonly from?: Leading<Key> | undefined;
  /** The highest key, which is included. Of a tuple, the first few parts are enough. */
  readonly to?: Leading<Key> | undefined;
  /** The start of a string key, or the first few parts of a tuple. */
  readonly prefix?: (Key extends number ? never : Key extends string ? string : Leading<Key>) | undefined;
  /** The last key of the page before, in either direction. */
  readonly after?: Readonly<Key> | undefined;
  /** Highest first. */
  readonly reverse?: boolean | undefined;
  /** Without it, every row is given, up to 100,000 rows or 64 MiB. */
  readonly limit?: number | undefined;
}

/** One row of a table. */
export interface TableRow<Key extends TableKey, Value> {
  readonly key: Key;
  readonly value: Value;
}

/** Ordered rows that belong to a state. Changes are stored with that state's next `write()` or `commit`, atomically. */
export interface Table<Key extends TableKey, Value> {
  /** Takes the value as it is now. Inside a commit, it is undone if the function throws. */
  put(key: Readonly<Key>, value: Value): void;
  delete(key: Readonly<Key>): void;
  /** A copy of the value, or undefined. It sees the changes that are not written yet. */
  get(key: Readonly<Key>): Promise<Value | undefined>;
  /** Integers sort by size, strings by code point, and tuples part by part. It sees the changes that are not written yet. */
  list(query?: TableQuery<Key>): Promise<TableRow<Key, Value>[]>;
}
