import { skipLoudly } from "../servers/server.ts";
import { containers } from "./containers.ts";
import { type DatabaseKind, databases } from "./databases.ts";
import type { HostKind } from "./hosts.ts";
import { loopback } from "./loopback.ts";
import { namespaces } from "./namespaces.ts";

export interface Deployment {
  readonly hosts: HostKind;
  readonly database: DatabaseKind;
}

const { sqlite, postgres, redis, azurite, postgresContainer, redisContainer } = databases;

function on(hosts: HostKind, ...kinds: DatabaseKind[]): Deployment[] {
  return kinds.filter((database) => database.available()).map((database) => ({ hosts, database }));
}

function isAvailable(hosts: HostKind): boolean {
  const why = hosts.whyUnavailable();
  return why === undefined || skipLoudly(`The fault tests on ${hosts.name}. ${why}`);
}

/** Each database once, on the most capable hosts that this machine has, unless QUERN_TEST_HOSTS names a kind. */
export function deployments(): Deployment[] {
  const choice = process.env.QUERN_TEST_HOSTS || "default";
  switch (choice) {
    case "loopback":
      return on(loopback, sqlite, postgres, redis, azurite);
    case "namespaces":
      return isAvailable(namespaces) ? on(namespaces, postgres, redis, azurite) : [];
    case "containers":
      return isAvailable(containers) ? on(containers, postgresContainer, redisContainer) : [];
    case "default": {
      // Never a failure here: the machine that must have every server need not have a container engine.
      const why = containers.whyUnavailable() ?? "Run them with npm run test:containers.";
      process.stderr.write(`\nSKIPPED: The fault tests on containers. ${why}\n\n`);
      return [
        ...on(loopback, sqlite),
        ...on(isAvailable(namespaces) ? namespaces : loopback, postgres, redis, azurite),
      ];
    }
    default:
      throw new Error(`QUERN_TEST_HOSTS is "${choice}". Use loopback, namespaces or containers, or leave it unset.`);
  }
}
