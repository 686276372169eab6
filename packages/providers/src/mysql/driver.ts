import type { Socket } from "node:net";
import { promisify } from "node:util";
import type { Connection as Client, Pool, ResultSetHeader, TypeCast } from "mysql2";
import { loadDriver } from "../drivers/index.ts";
import {
  type Connection,
  type Fault,
  IDLE_TRANSACTION_SECONDS,
  type Query,
  type Row,
  type ServerDriver,
  secretsOf,
} from "../sql/index.ts";
import { IF_ABSENT } from "./dialect.ts";
import { withLiterals } from "./literals.ts";
import type { MysqlPool, MysqlSettings } from "./options.ts";

const RECORD_CHANGED = 1020;
const DATABASE_DENIED = 1044;
const DUPLICATE_KEY = 1062;
const COMMAND_DENIED = 1142;
const NO_SUCH_TABLE = 1146;
const DEADLOCK = 1213;
const WRONG_VALUE = 1366;
const CHECK_VIOLATED = 3819;

function faultOf(error: unknown): Fault {
  const { errno, sqlState = "" } = Object(error) as { readonly errno?: number; readonly sqlState?: string };
  if (errno === DEADLOCK || errno === RECORD_CHANGED) return "contention";
  if (errno === NO_SUCH_TABLE) return "missing-table";
  if (errno === DATABASE_DENIED || errno === COMMAND_DENIED) return "forbidden";
  // Data exceptions, broken constraints and errors signalled by triggers. MySQL gives the other two no class.
  return /^(22|23|45)/.test(sqlState) || errno === WRONG_VALUE || errno === CHECK_VIOLATED ? "bad-data" : "other";
}

function queryOn(client: Client): Query {
  // A pool's own function would prevail over `true`, and gives way only to another function.
  const typeCast: TypeCast = typeof client.config.typeCast === "function" ? (_field, usual) => usual() : true;
  return (statement) =>
    new Promise((resolve, reject) => {
      // Whatever shape of rows the application's pool is set to give.
      const request = { sql: withLiterals(statement), rowsAsArray: false, nestTables: false, typeCast };
      client.query(request, (error, result) => {
        if (error?.errno === DUPLICATE_KEY && statement.sql.endsWith(IF_ABSENT)) resolve({ rows: [], changed: 0 });
        else if (error) reject(error);
        else if (Array.isArray(result)) resolve({ rows: result as Row[], changed: 0 });
        else resolve({ rows: [], changed: (result as ResultSetHeader).affectedRows });
      });
    });
}

/** Listens for the errors that a client emits when its server goes away; unheard, they would end the process. */
function watch(client: Client): { readonly isBroken: () => boolean; readonly stop: () => void } {
  let broken = false;
  const onLoss = (): void => {
    broken = true;
  };
  client.on("error", onLoss).on("end", onLoss);
  return { isBroken: () => broken, stop: () => client.off("error", onLoss).off("end", onLoss) };
}

function cut(client: Client): void {
  client.destroy();
  // That only half-closes the socket, which stays open for as long as the server hangs.
  (client as { readonly stream?: Socket }).stream?.destroy();
}

type Source = Pick<ServerDriver, "connect" | "poolSize" | "secrets">;

async function ownConnections(url: string): Promise<Source> {
  const { default: mysql } = await loadDriver("mysql2", () => import("mysql2"));

  async function connect(signal: AbortSignal): Promise<Connection> {
    // The lane has the deadline.
    const client = mysql.createConnection({ uri: url, connectTimeout: 0, keepAliveInitialDelay: 30_000, trace: false });
    const { isBroken } = watch(client);
    const destroy = (): void => cut(client);
    signal.addEventListener("abort", destroy);
    await promisify(client.connect.bind(client))();
    const release = (): void => {
      // The goodbye keeps an "Aborted connection" out of the server's log.
      client.end(() => {});
      destroy();
    };
    return { query: queryOn(client), isBroken, release, destroy };
  }
  return { connect, poolSize: undefined, secrets: secretsOf(url) };
}

interface PoolSettings {
  readonly connectionLimit?: number;
  readonly connectionConfig?: { readonly password?: string };
}

function borrowedConnections(given: MysqlPool): Source {
  // A pool with promises wraps one with callbacks.
  const pool = ("pool" in given ? given.pool : given) as Pool;

  async function connect(): Promise<Connection> {
    const client = await promisify(pool.getConnection.bind(pool))();
    const { isBroken, stop } = watch(client);
    const destroy = (): void => cut(client);
    const release = (): void => {
      if (isBroken()) return destroy();
      stop();
      client.release();
    };
    return { query: queryOn(client), isBroken, release, destroy };
  }
  const { connectionLimit, connectionConfig } = pool.config as PoolSettings;
  const password = connectionConfig?.password;
  return { connect, poolSize: connectionLimit || Number.POSITIVE_INFINITY, secrets: password ? [password] : [] };
}

export async function mysqlDriver({ url, pool }: MysqlSettings): Promise<ServerDriver> {
  return {
    ...(url === undefined ? borrowedConnections(pool as MysqlPool) : await ownConnections(url)),
    product: "MySQL",
    faultOf,
    // MySQL has no limit for idle transactions alone, so the one for idle sessions is lowered meanwhile.
    begin: [
      `SET @quern_wait_timeout = @@SESSION.wait_timeout, SESSION wait_timeout = ${IDLE_TRANSACTION_SECONDS}`,
      "START TRANSACTION",
    ],
    afterTransaction: ["SET SESSION wait_timeout = @quern_wait_timeout"],
  };
}
