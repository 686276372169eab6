import { durationOption, integerOption } from "@quern/core/option-parsing";
import type { StorageOptions } from "@quern/core/stores";
import * as v from "valibot";
import { storageEntries } from "../drivers/index.ts";

/** Options that every SQL back end accepts. */
export interface SqlOptions extends StorageOptions {
  /** Whether tables are created and migrated at start; default true. When false, they are only checked. */
  readonly setUp?: boolean;
  /** The largest state record or journal snapshot; default 16 MiB, and 4 MiB on MySQL. */
  readonly maxRecordBytes?: number;
  /** How long an operation may take, with its wait for a connection or a lock; default 30,000. */
  readonly timeoutMs?: number;
}

export const MIB: number = 1024 * 1024;

/** The entries for `SqlOptions`, to spread into a back end's `optionsObject`. */
export const sqlEntries = {
  ...storageEntries,
  setUp: v.optional(v.boolean("must be true or false"), true),
  maxRecordBytes: v.optional(integerOption(1024, 128 * MIB), 16 * MIB),
  timeoutMs: v.optional(durationOption(), 30_000),
};

const IDENTIFIER_RULE = 'must be 1 to 32 lower-case letters, digits and "_", and start with a letter';

/** A schema or a table prefix. It becomes part of statements, and means the same on every file system. */
export const identifierOption: v.GenericSchema<string> = v.pipe(
  v.string(IDENTIFIER_RULE),
  v.regex(/^[a-z][a-z0-9_]{0,31}$/, IDENTIFIER_RULE),
);
