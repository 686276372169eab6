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
  MAX_COMMIT_BYTES,
  MIB,
  MIGRATION_TIMEOUT_MS,
  plainStatement,
  type Query,
  runGuarded,
  type SqlBackEnd,
  type Statement,
  sqlBackEnd,
} from "../sql/index.ts";
import { mysqlDialect } from "./dialect.ts";
import { mysqlDriver } from "./driver.ts";
import { type MysqlOptions, type MysqlSettings, mysqlOptionsSchema } from "./options.ts";
import { mysqlSharedCommit } from "./shared-commit.ts";

async function inspect(database: Database, settings: MysqlSettings, log: Logger): Promise<void> {
  const [server = {}] = await database.select(
    plainStatement(`SELECT DATABASE() AS name, @@autocommit AS autocommit, @@max_allowed_packet AS packet,
      @@innodb_flush_log_at_trx_commit AS flush`),
  );
  if (server.name === null) {
    throw new ProviderConfigError("The MySQL connection names no database. Add one, as in mysql://user@host/database.");
  }
  if (Number(server.autocommit) !== 1) {
    throw new ProviderConfigError("This MySQL connection has autocommit off, so writes would be lost. Switch it on.");
  }
  // Values travel as hex, and a full batch's addresses take up to a MiB more.
  const needed = 2 * Math.max(settings.maxRecordBytes, MAX_COMMIT_BYTES) + MIB;
  if (Number(server.packet) < needed) {
    throw new ProviderConfigError(
      `MySQL's max_allowed_packet is ${Number(server.packet)} bytes, and records of up to ${settings.maxRecordBytes} ` +
        `bytes need ${needed}. Raise it on the server, or lower the option maxRecordBytes.`,
    );
  }
  if (Number(server.flush) === 0 || Number(server.flush) === 2) {
    const setting = "innodb_flush_log_at_trx_commit";
    log.warn({ setting }, `MySQL's ${setting} is not 1, so a crash can lose acknowledged writes. Set it to 1.`);
  }
}

/** The lock belongs to the session, and so outlasts the commit that each schema change makes. */
async function withSchemaLock(query: Query, prefix: string, statements: readonly Statement[]): Promise<true> {
  // Lock names are shared by the whole server, and have at most 64 characters.
  const name = `CONCAT('${prefix}', CRC32(DATABASE()))`;
  const { rows } = await query(plainStatement(`SELECT GET_LOCK(${name}, ${MIGRATION_TIMEOUT_MS / 1000}) AS locked`));
  if (Number(rows[0]?.locked) !== 1) throw new Error("another session kept the lock for setting up the tables");
  try {
    await runGuarded(query, [...statements, plainStatement("COMMIT")]);
  } finally {
    // If this fails the connection is gone, and the lock with it.
    await query(plainStatement(`DO RELEASE_LOCK(${name})`)).catch(() => {});
  }
  return true;
}

async function connect(settings: MysqlSettings, dialect: Dialect, options: OpenOptions): Promise<Connected> {
  const driver = await mysqlDriver(settings);
  const server = await connectServer(driver, settings, options, (database) => inspect(database, settings, options.log));
  const { database } = server;
  return {
    ...server,
    sharedCommit: mysqlSharedCommit(database, dialect),
    migrate: (statements) =>
      database.inTransaction((query) => withSchemaLock(query, settings.tablePrefix, statements), MIGRATION_TIMEOUT_MS),
  };
}

/** A back end on MySQL or MariaDB. It needs the package `mysql2`. */
export function mysql(options: MysqlOptions): SqlBackEnd {
  const settings = parseOptions("mysql()", mysqlOptionsSchema, options, ProviderConfigError);
  const dialect = mysqlDialect(settings.tablePrefix);
  return sqlBackEnd({
    kind: "mysql",
    dialect,
    roles: commonRoles,
    options: settings,
    connect: (openOptions) => connect(settings, dialect, openOptions),
  });
}
