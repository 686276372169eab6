import type { Logger } from "@quern/core/environment";
import { ProviderConfigError } from "@quern/core/errors";
import { parseOptions } from "@quern/core/option-parsing";
import type { OpenOptions } from "@quern/core/stores";
import {
  type Connected,
  commonRoles,
  connectServer,
  type Database,
  type Dialect,
  MIGRATION_TIMEOUT_MS,
  plainStatement,
  runGuarded,
  type SqlBackEnd,
  type Statement,
  sqlBackEnd,
} from "../sql/index.ts";
import { postgresDialect } from "./dialect.ts";
import { directoryRole } from "./directory-store.ts";
import { postgresDriver } from "./driver.ts";
import { type PostgresOptions, type PostgresSettings, postgresOptionsSchema } from "./options.ts";
import { postgresSharedCommit } from "./shared-commit.ts";

const OLDEST_VERSION = 12;

async function inspect(database: Database, log: Logger): Promise<void> {
  const names = ["server_version_num", "server_encoding", "synchronous_commit", "fsync"];
  const columns = names.map((name) => `current_setting('${name}') AS ${name}`);
  const [server = {}] = await database.select(plainStatement(`SELECT ${columns.join(", ")}`));
  if (Number(server.server_version_num) < OLDEST_VERSION * 10_000) {
    throw new ProviderConfigError(`Quern needs PostgreSQL ${OLDEST_VERSION} or later. Upgrade the server.`);
  }
  const encoding = String(server.server_encoding);
  // SQL_ASCII converts nothing, so it keeps UTF-8 as it is.
  if (encoding !== "UTF8" && encoding !== "SQL_ASCII") {
    throw new ProviderConfigError(
      `This PostgreSQL database has the encoding ${encoding}, which cannot hold every key. ` +
        "Use one made with CREATE DATABASE ... ENCODING 'UTF8'.",
    );
  }
  for (const setting of ["synchronous_commit", "fsync"].filter((name) => server[name] === "off")) {
    log.warn({ setting }, `PostgreSQL has ${setting} off, so a crash can lose acknowledged writes. Switch it on.`);
  }
}

async function connect(settings: PostgresSettings, dialect: Dialect, options: OpenOptions): Promise<Connected> {
  const driver = await postgresDriver(settings, options.log);
  const server = await connectServer(driver, settings, options, (database) => inspect(database, options.log)).catch(
    (error: unknown) => {
      driver.detach();
      throw error;
    },
  );
  const { database } = server;
  const lockSchema: Statement[] = [
    plainStatement("SET LOCAL statement_timeout = 0"),
    { sql: "SELECT pg_advisory_xact_lock(hashtext('quern'), hashtext(?))", values: [settings.schema] },
  ];
  return {
    database,
    urgent: server.urgent,
    sharedCommit: postgresSharedCommit(database, dialect),
    migrate: (statements) =>
      database.inTransaction((query) => runGuarded(query, [...lockSchema, ...statements]), MIGRATION_TIMEOUT_MS),
    close: () => server.close().finally(driver.detach),
  };
}

/** A back end on PostgreSQL 12 or later. It needs the package `pg`. */
export function postgres(options: PostgresOptions): SqlBackEnd {
  const settings = parseOptions("postgres()", postgresOptionsSchema, options, ProviderConfigError);
  const dialect = postgresDialect(settings.schema);
  return sqlBackEnd({
    kind: "postgres",
    dialect,
    roles: { ...commonRoles, directory: directoryRole },
    options: settings,
    connect: (openOptions) => connect(settings, dialect, openOptions),
  });
}
