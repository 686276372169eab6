import { ProviderConfigError } from "@quern/core/errors";
import type { BackEnd, OpenBackEnd, OpenOptions, Role, StorageOptions, Stores } from "@quern/core/stores";
import { storageOptionsOf } from "../drivers/index.ts";
import { underlyingRoles, withStreams } from "../logs/index.ts";
import type { Dialect } from "./dialect.ts";
import { journalRole } from "./journal-store.ts";
import { membershipRole } from "./membership-store.ts";
import { reminderRole } from "./reminder-store.ts";
import type { Connected, Migration, SqlRole } from "./role.ts";
import { prepareSchema, type Schema, type SchemaVersions, schemaScript } from "./schema.ts";
import { stateRole } from "./state-store.ts";

export type SqlRoles = { readonly [Name in Role]?: SqlRole<Stores[Name]> };

/** The roles that every SQL back end has. */
export const commonRoles: SqlRoles = {
  membership: membershipRole,
  state: stateRole,
  reminders: reminderRole,
  journals: journalRole,
};

/** Which part of the schema to print. */
export interface SchemaSqlOptions {
  /** Default: every role of the back end. */
  readonly roles?: readonly Role[];
  /** The versions that the database has, as in its table `schema_versions`; default none. */
  readonly from?: SchemaVersions;
}

/** A back end whose tables can be set up by hand. */
export interface SqlBackEnd extends BackEnd {
  /** The SQL that creates or migrates the tables, for use with `setUp: false`. It connects to nothing. */
  schemaSql(options?: SchemaSqlOptions): string;
}

export interface SqlBackEndParts {
  readonly kind: string;
  readonly dialect: Dialect;
  readonly roles: SqlRoles;
  readonly options: StorageOptions & { readonly setUp: boolean; readonly maxRecordBytes: number };
  /** If it fails, it leaves nothing open. */
  readonly connect: (options: OpenOptions) => Promise<Connected>;
}

export function sqlBackEnd({ kind, dialect, roles, options, connect }: SqlBackEndParts): SqlBackEnd {
  const offered = Object.keys(roles) as Role[];

  function roleNamed(name: Role): SqlRole<unknown> {
    const role = roles[name];
    if (role !== undefined) return role;
    throw new ProviderConfigError(`The ${kind} back end has no role "${name}". Its roles are: ${offered.join(", ")}.`);
  }

  function schemaOf(names: readonly Role[]): Schema {
    const schema = new Map<string, readonly Migration[]>();
    for (const name of names) {
      const { migrations, optionalTable } = roleNamed(name);
      schema.set(name, migrations);
      if (optionalTable !== undefined) schema.set(optionalTable.name, optionalTable.migrations);
    }
    return schema;
  }

  async function open(openOptions: OpenOptions): Promise<OpenBackEnd> {
    const { roles: wanted, clock, random, log } = openOptions;
    const schema = schemaOf(wanted);
    const connected = await connect(openOptions);
    try {
      const optional = wanted.flatMap((name) => roleNamed(name).optionalTable ?? []);
      const usable = await prepareSchema({ ...connected, dialect, mayChange: options.setUp, log }, schema, optional);
      const context = { ...connected, dialect, clock, random, maxRecordBytes: options.maxRecordBytes };
      const storeOf = (role: SqlRole<unknown>): unknown =>
        role.createStore(
          context,
          usable.some((table) => table === role.optionalTable),
        );
      const stores = Object.fromEntries(wanted.map((name) => [name, storeOf(roleNamed(name))]));
      return { ...stores, close: () => connected.close() };
    } catch (error) {
      await connected.close();
      throw error;
    }
  }

  return withStreams<SqlBackEnd>({
    kind,
    roles: offered,
    storage: storageOptionsOf(options),
    open,
    schemaSql: ({ roles: names = offered, from = {} } = {}) =>
      schemaScript(dialect, schemaOf(underlyingRoles(names)), from),
  });
}
