import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect as dial } from "node:net";
import { join } from "node:path";
import { type JetStreamManager, jetstreamManager } from "@nats-io/jetstream";
import { connect, type NatsConnection } from "@nats-io/transport-node";
import { onTestFinished } from "vitest";
import { findProgram, type ServerSource, serverSource } from "./server.ts";

/** The server greets only once JetStream has read its files, and before TLS and signing in. */
async function probe(url: string): Promise<void> {
  const { hostname, port } = new URL(url);
  const socket = dial(Number(port), hostname);
  await once(socket, "data", { signal: AbortSignal.timeout(5_000) }).finally(() => socket.destroy());
}

/** A server with these lines as its configuration file. It opens no other port unless they say so. */
export function natsServerWith(configuration: string, { jetStream = true } = {}): ServerSource {
  return serverSource({
    name: "NATS",
    urlVariable: "QUERN_TEST_NATS_URL",
    install: "apt-get install nats-server",
    local() {
      const program = findProgram("nats-server");
      if (program === undefined) return undefined;
      return {
        run({ folder, port }) {
          const file = join(folder, "nats.conf");
          writeFileSync(file, `listen: "127.0.0.1:${port}"\n${configuration}\n`);
          return [program, "--config", file, ...(jetStream ? ["--jetstream", "--store_dir", folder] : [])];
        },
        url: ({ port }) => `nats://127.0.0.1:${port}`,
      };
    },
    container: { image: "nats:2", port: 4222, command: ["--jetstream"], url: (host, port) => `nats://${host}:${port}` },
    probe,
  });
}

export const natsServer = natsServerWith("");

/** A plain client, until the test ends. */
export async function natsOutsider(url: string): Promise<{ client: NatsConnection; manager: JetStreamManager }> {
  const client = await connect({ servers: url, reconnect: false });
  onTestFinished(() => client.close());
  return { client, manager: await jetstreamManager(client) };
}
