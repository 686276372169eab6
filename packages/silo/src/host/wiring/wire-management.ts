import type { Contract } from "@quern/core/contracts";
import { ClusterManagement, grainDeactivation, healthOf, serveReports } from "../management/index.ts";
import { LetterOffice } from "../../messaging/dead-letters/index.ts";
import { drain } from "./cluster-life.ts";
import type { SiloRuntime } from "./silo-runtime.ts";
import type { StreamService } from "../../messaging/streams/index.ts";

export function wireManagement(
  runtime: SiloRuntime,
  streams: StreamService,
  contracts: readonly Contract[],
): ClusterManagement {
  const { address, peers, catalog, environment, cluster, host, server, authentication } = runtime;
  serveReports({
    address,
    peers,
    catalog,
    environment,
    streams,
    contracts,
    health: () => healthOf(runtime),
    pendingCalls: () => host.tracker.pendingCount,
    clients: () => server.clients.size,
  });
  return new ClusterManagement({
    cluster,
    peers,
    endpoints: host.endpoints,
    authenticatesClients: authentication.isRequired,
    letters: new LetterOffice({
      storageNames: () => [...runtime.storage.keys()].filter((name) => !name.startsWith("$")),
      grainTypes: () => cluster.active.flatMap(({ grainTypes }) => Object.keys(grainTypes)),
      partitionKeys: () => streams.partitionKeys(),
      callGrain: (grain, method, args) => runtime.callGrain(grain, method, args),
    }),
    deactivate: grainDeactivation({ cluster, catalog, peers }),
    drain: () => drain(runtime),
  });
}
