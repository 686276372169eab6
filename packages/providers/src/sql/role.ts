import type { Clock, Random } from "@quern/core/environment";
import type { RecordData, RecordAddress } from "@quern/core/stores";
import type { Database, Statement } from "./database.ts";
import type { Dialect } from "./dialect.ts";
import type { SqlRowChange } from "./row-table.ts";

/** A state write, with its data in the column that suits it. With neither `bytes` nor `text`, it is a tombstone. */
export interface RecordWrite {
  readonly address: RecordAddress;
  readonly expectedEtag: string | undefined;
  readonly deletes: boolean;
  readonly bytes: Exclude<RecordData, string> | null;
  readonly text: string | null;
  readonly rows: readonly SqlRowChange[];
}

/**
 * Applies writes in a shared commit, locking their rows in the order given, and says of each whether its condition
 * held. Either all are deletes, each with an expected etag, or none is; those that are not leave `etag` in their rows.
 * A write comes alone only if it has `rows`, and its condition must then never fail the commit.
 */
export type SharedCommit = (writes: readonly RecordWrite[], etag: string) => Promise<boolean[]>;

/** An open database. */
export interface Connected {
  readonly database: Database;
  /** The same data, on a path that other work cannot fill. */
  readonly urgent: Database;
  /** Without it, a batch is a transaction with a statement for each write. */
  readonly sharedCommit?: SharedCommit;
  /** Like `transact`, while no other process changes the schema, and for as long as it takes. */
  readonly migrate: (statements: readonly Statement[]) => Promise<unknown>;
  close(): Promise<void>;
}

export interface StoreContext extends Connected {
  readonly dialect: Dialect;
  readonly clock: Clock;
  readonly random: Random;
  readonly maxRecordBytes: number;
}

/**
 * One step of a role's schema. Once released it never changes. MySQL commits each statement by itself, so after a
 * crash the step's statements are run again: write them so that they can be.
 */
export type Migration = (dialect: Dialect) => string[];

/**
 * A table that came after its role's first release. It has a version of its own, which earlier releases do not look
 * at, and the role works without it, so that a database whose tables are set up by hand needs no change to upgrade.
 */
export interface OptionalTable {
  /** Of the table, and of its version. */
  readonly name: string;
  readonly migrations: readonly Migration[];
  /** Ends the sentence "Without it, ...". */
  readonly withoutIt: string;
}

/** A role on the SQL back ends: its tables and its store. */
export interface SqlRole<Store> {
  /** The schema's version is the number of these. */
  readonly migrations: readonly Migration[];
  readonly optionalTable?: OptionalTable;
  createStore(context: StoreContext, hasOptionalTable: boolean): Store;
}
