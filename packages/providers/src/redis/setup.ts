import type { Logger } from "@quern/core/environment";
import { ProviderConfigError } from "@quern/core/errors";
import type { OpenOptions } from "@quern/core/stores";
import type { Redis } from "ioredis";
import { type Client, clusterAround, createClient, isCluster } from "./client.ts";
import { Connection } from "./connection.ts";
import type { RedisSettings, ServerSettings } from "./options.ts";

/** Of the layout of keys and values. */
const SCHEMA_VERSION = 1;

type Facts = Readonly<Record<string, string | undefined>>;

/** Hosted servers often forbid these commands; what cannot be asked stays unknown. */
async function factsOf(connection: Connection, node: Redis): Promise<Facts> {
  const [info, config] = await connection.bounded(() =>
    Promise.all([node.info().catch(() => ""), node.config("GET", "appendfsync").catch(() => [])]),
  );
  const fields = info.split("\r\n").map((line) => line.split(":", 2));
  return { ...Object.fromEntries(fields), appendfsync: (config as string[])[1] };
}

/** The ways in which a server, as it is set up, can lose writes that it has acknowledged. */
function risksOf({ aof_enabled, appendfsync, maxmemory, maxmemory_policy }: Facts): string[] {
  const risks: string[] = [];
  if (aof_enabled === "0") {
    risks.push('A restart loses every write since the last snapshot: set "appendonly yes" and "appendfsync always".');
  } else if (appendfsync !== undefined && appendfsync !== "always") {
    risks.push('A crash of its machine loses the latest writes: set "appendfsync always".');
  }
  if (maxmemory !== "0" && maxmemory_policy?.startsWith("allkeys")) {
    risks.push('It deletes records when memory is full: set "maxmemory-policy noeviction".');
  }
  return risks;
}

function checkServers({ failures }: Connection, servers: readonly Facts[], log: Logger): void {
  if (servers.some(({ role }) => role === "slave")) {
    throw new ProviderConfigError(`${failures.server} is a replica, whose data may be stale. Connect to the primary.`);
  }
  for (const risk of new Set(servers.flatMap(risksOf))) {
    log.warn({}, `${failures.server} can lose acknowledged writes. ${risk}`);
  }
}

async function checkSchema(connection: Connection, prefix: string): Promise<void> {
  const key = `${prefix}:schema`;
  // Read first, so that a server whose memory is full can still be opened.
  let stored = await connection.command<Buffer | null>("get", key);
  if (stored === null) {
    await connection.command("set", key, SCHEMA_VERSION, "NX");
    stored = await connection.command<Buffer | null>("get", key);
  }
  const version = String(stored);
  if (version === String(SCHEMA_VERSION)) return;
  const fault = /^\d{1,9}$/.test(version)
    ? `has schema version ${version}, and this release knows only ${SCHEMA_VERSION}. Upgrade Quern, or`
    : `is in use by something else: "${key}" is not a schema version. Remove that key, or`;
  throw new ProviderConfigError(
    `The prefix "${prefix}" on ${connection.failures.server} ${fault} choose another prefix.`,
  );
}

/** Connects for a back end, and checks the servers and the stored schema. */
export function openConnection(settings: RedisSettings, options: OpenOptions): Promise<Connection> {
  return connect(settings, options, async (connection, servers) => {
    checkServers(connection, servers, options.log);
    await checkSchema(connection, settings.prefix);
  });
}

/** Connects, to the whole cluster if the server is part of one. It writes nothing, so the server may be another's. */
export async function connect(
  settings: ServerSettings,
  { clock, random, log }: Omit<OpenOptions, "roles">,
  check?: (connection: Connection, servers: readonly Facts[]) => Promise<void>,
): Promise<Connection> {
  const { timeoutMs } = settings;
  const over = (client: Client): Connection => new Connection(client, { clock, log, timeoutMs });
  const inspect = async (connection: Connection): Promise<Facts[]> => {
    await connection.connect();
    const { client } = connection;
    return Promise.all(
      (isCluster(client) ? client.nodes("master") : [client]).map((node) => factsOf(connection, node)),
    );
  };
  let connection = over(await createClient(settings, random));
  try {
    let servers = await inspect(connection);
    const { client } = connection;
    if (!isCluster(client) && servers[0]?.cluster_enabled === "1") {
      await connection.close();
      connection = over(await clusterAround(client, timeoutMs, random));
      servers = await inspect(connection);
    }
    await check?.(connection, servers);
    return connection;
  } catch (error) {
    await connection.close();
    throw error;
  }
}
