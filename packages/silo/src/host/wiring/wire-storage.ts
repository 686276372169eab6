import { Transactions } from "../../storage/transactions/index.ts";
import type { SiloRuntime } from "./silo-runtime.ts";

export function wireTransactions(runtime: SiloRuntime): Transactions {
  const { settings, environment, cluster } = runtime;
  return new Transactions({
    siloId: runtime.id,
    clock: environment.clock,
    random: environment.random,
    codec: runtime.host.codec,
    timeoutMs: settings.transactionTimeoutMs,
    hideErrorDetails: settings.hideErrorDetails,
    catalog: runtime.catalog,
    peers: runtime.peers,
    isLive: (siloId) => cluster.isLive(siloId),
    view: () => cluster.view,
    hostingSilos: () =>
      [...cluster.view.members.values()].flatMap(({ id, status }) =>
        status === "active" || status === "leaving" ? id : [],
      ),
    pendingCalls: runtime.host.tracker,
    callGrain: (grain, method, args) => runtime.callGrain(grain, method, args),
    storageFor: (grainType, name) => runtime.storageFor(grainType, name),
  });
}
