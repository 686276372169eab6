import { backOffMs, type Clock, type Random, settlesWithin } from "@quern/core/environment";
import type { Cluster, ClusterOptions, RedisOptions as DriverOptions, Redis } from "ioredis";
import { loadDriver } from "../drivers/index.ts";
import type { ServerSettings } from "./options.ts";
import { parseUrl } from "./url.ts";

export type Client = Redis | Cluster;

const CLOSE_LIMIT_MS = 1000;

export function isCluster(client: Client): client is Cluster {
  return client.isCluster;
}

function reconnectDelay(random: Random): (attempt: number) => number {
  return (attempt) => backOffMs(random, attempt - 1, 20, 1000);
}

/** What the guarantees rest on, whatever the application chose for its own client. */
function nodeOptions(timeoutMs: number): DriverOptions {
  return {
    lazyConnect: true,
    // A conditional write that is sent again after it landed would report a conflict with itself.
    autoResendUnfulfilledCommands: false,
    // Commands wait for one attempt to reconnect, and no longer.
    enableOfflineQueue: true,
    maxRetriesPerRequest: 0,
    // A primary that was demoted. Reconnecting finds the new one; `true` does not resend.
    reconnectOnError: (error) => error.message.includes("READONLY"),
    connectTimeout: timeoutMs,
    // Replaces a connection whose other end has vanished without closing it.
    socketTimeout: timeoutMs,
    disconnectTimeout: 0,
    enableReadyCheck: true,
    enableAutoPipelining: false,
    maintNotifications: "disabled",
    protocol: 2,
    replyMapping: "legacy",
    stringNumbers: false,
  };
}

function clusterOptions(node: DriverOptions | undefined, timeoutMs: number, random: Random): ClusterOptions {
  return {
    lazyConnect: true,
    enableOfflineQueue: true,
    enableAutoPipelining: false,
    // Any other value sends a command again when its connection breaks.
    retryDelayOnFailover: 0,
    scaleReads: "master",
    slotsRefreshTimeout: Math.min(timeoutMs, 3000),
    clusterRetryStrategy: reconnectDelay(random),
    redisOptions: { ...node, ...nodeOptions(timeoutMs) },
  };
}

function driver(): Promise<{ readonly Redis: typeof Redis; readonly Cluster: typeof Cluster }> {
  return loadDriver("ioredis", () => import("ioredis"));
}

/** A client that is ours alone and has not connected yet. */
export async function createClient({ url, client, timeoutMs }: ServerSettings, random: Random): Promise<Client> {
  const given = client as Client | undefined;
  if (given && isCluster(given))
    return given.duplicate([], clusterOptions(given.options.redisOptions, timeoutMs, random));
  const options = { ...nodeOptions(timeoutMs), retryStrategy: reconnectDelay(random) };
  if (given) return given.duplicate(options);
  return new (await driver()).Redis({ ...parseUrl(url as string), ...options });
}

/** A client for the whole cluster that `node` has turned out to belong to. */
export async function clusterAround(node: Redis, timeoutMs: number, random: Random): Promise<Cluster> {
  const { host, port, retryStrategy: _ownStrategy, ...shared } = node.options;
  return new (await driver()).Cluster([{ host, port }], clusterOptions(shared, timeoutMs, random));
}

/** Resolves when the client's sockets have closed. Commands still under way are rejected. */
export async function closeClient(client: Client, clock: Clock): Promise<void> {
  const nodes = isCluster(client) ? client.nodes() : [client];
  const open = nodes.map(({ stream }) => stream).filter((stream) => stream !== undefined && !stream.closed);
  const closed = open.map((stream) => new Promise((resolve) => stream.once("close", resolve)));
  client.disconnect();
  await settlesWithin(clock, CLOSE_LIMIT_MS, Promise.all(closed));
}
