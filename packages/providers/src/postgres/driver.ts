import { createHash } from "node:crypto";
import type { Logger } from "@quern/core/environment";
import type { Client, ClientBase, Pool, QueryResult } from "pg";
import { loadDriver } from "../drivers/index.ts";
import {
  type Connection,
  type Fault,
  IDLE_TRANSACTION_SECONDS,
  type Query,
  type ServerDriver,
  type Statement,
  secretsOf,
} from "../sql/index.ts";
import type { PostgresSettings } from "./options.ts";

const LONGEST_STATEMENT_TIMEOUT_MS = 2 ** 31 - 1;
/**
 * A prepared statement keeps its plan until its table is next analyzed, which a burst of rows does not wait for. A scan
 * that cannot be avoided then seems dear enough to compile, so that goes off too.
 */
const KEEP_TO_INDEXES = "SET enable_seqscan = off; SET jit = off";

function faultOf(error: unknown): Fault {
  const { code, severity } = Object(error) as { readonly code?: string; readonly severity?: string };
  // Only the server's own errors have a severity, and their code is a SQLSTATE.
  if (severity === undefined || code === undefined) return "other";
  if (code === "40001" || code === "40P01") return "contention";
  if (code === "42P01" || code === "3F000") return "missing-table";
  if (code === "42501") return "forbidden";
  // Data exceptions, broken constraints, limits such as an index row's size, and errors raised by triggers.
  return /^(22|23|54|P0)/.test(code) ? "bad-data" : "other";
}

interface Translated {
  readonly text: string;
  readonly name: string | undefined;
}

/** Makes a client's `Query`. The stores' statements have a few hundred shapes at most, which bounds what is kept. */
function queryMaker(prepares: (statement: Statement) => boolean): (client: ClientBase) => Query {
  const translations = new Map<string, Translated>();
  function translate(statement: Statement): Translated {
    const { sql } = statement;
    let translated = translations.get(sql);
    if (translated === undefined) {
      let count = 0;
      // Named by content, since back ends that share a pool share its sessions.
      const name = prepares(statement)
        ? `quern_${createHash("sha256").update(sql).digest("hex").slice(0, 32)}`
        : undefined;
      translated = { text: sql.replaceAll("?", () => `$${++count}`), name };
      translations.set(sql, translated);
    }
    return translated;
  }
  return (client) => async (statement) => {
    const { sql, values } = statement;
    const config = values.length === 0 ? { text: sql } : { ...translate(statement), values: values as unknown[] };
    // Several statements in one text give an array, which has neither field.
    const result: Partial<QueryResult> = await client.query(config);
    return { rows: result.rows ?? [], changed: result.rowCount ?? 0 };
  };
}

/** Listens for the errors that a client emits when its server goes away; unheard, they would end the process. */
function watch(client: ClientBase): { readonly isBroken: () => boolean; readonly stop: () => void } {
  let broken = false;
  const onError = (): void => {
    broken = true;
  };
  client.on("error", onError);
  return { isBroken: () => broken, stop: () => client.off("error", onError) };
}

function cut(client: ClientBase): void {
  // `end()` waits for the server to close its side, which one that hangs never does.
  (client as Partial<Client>).connection?.stream.destroy();
}

type Source = Pick<ServerDriver, "connect" | "poolSize" | "secrets"> & { readonly detach: () => void };

async function ownConnections(url: string, settings: PostgresSettings): Promise<Source> {
  const { default: pg } = await loadDriver("pg", () => import("pg"));
  const queryOn = queryMaker(() => !settings.transactionPooler);
  // Without it, a statement that the back end has given up on would go on holding a server process.
  const limit = `SET statement_timeout = ${Math.min(Math.ceil(settings.timeoutMs * 1.5), LONGEST_STATEMENT_TIMEOUT_MS)}`;

  async function connect(signal: AbortSignal): Promise<Connection> {
    const client = new pg.Client({
      connectionString: url,
      fallback_application_name: "quern",
      keepAlive: true,
      keepAliveInitialDelayMillis: 30_000,
    });
    const { isBroken } = watch(client);
    const end = (): void => {
      client.end().catch(() => {});
      cut(client);
    };
    signal.addEventListener("abort", end);
    await client.connect();
    if (!settings.transactionPooler) await client.query(`${limit}; ${KEEP_TO_INDEXES}`);
    return { query: queryOn(client), isBroken, release: end, destroy: end };
  }
  return { connect, poolSize: undefined, secrets: secretsOf(url), detach: () => {} };
}

function borrowedConnections(pool: Pool, settings: PostgresSettings, log: Logger): Source {
  // The sessions are the application's, so they do not get `KEEP_TO_INDEXES`.
  const queryOn = queryMaker(({ needsIndex }) => !settings.transactionPooler && !needsIndex);
  // The error itself is not logged: the pool hangs the client on it, with its settings.
  const onIdleError = (): void => log.debug({}, "An idle PostgreSQL connection was lost");
  pool.on("error", onIdleError);

  async function connect(): Promise<Connection> {
    const client = await pool.connect();
    const { isBroken, stop } = watch(client);
    return {
      query: queryOn(client),
      isBroken,
      release() {
        stop();
        client.release(isBroken());
      },
      destroy() {
        client.release(true);
        cut(client);
      },
    };
  }
  const { max, password, connectionString } = pool.options;
  const secrets = [
    ...secretsOf(connectionString ?? ""),
    ...(typeof password === "string" && password ? [password] : []),
  ];
  return { connect, poolSize: max, secrets, detach: () => pool.off("error", onIdleError) };
}

/** `detach` removes what the driver added to the application's pool. */
export async function postgresDriver(settings: PostgresSettings, log: Logger): Promise<ServerDriver & Source> {
  const { url, pool } = settings;
  return {
    ...(url === undefined ? borrowedConnections(pool as Pool, settings, log) : await ownConnections(url, settings)),
    product: "PostgreSQL",
    faultOf,
    begin: [
      `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '${IDLE_TRANSACTION_SECONDS}s'`,
    ],
    afterTransaction: [],
  };
}
