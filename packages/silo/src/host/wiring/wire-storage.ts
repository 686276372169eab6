import { packEvent, PartitionClient } from "@quern/client/features/streams";
import { Commits, WAKE_UP } from "../../storage/commits/index.ts";
import type { ReminderService } from "../../messaging/reminders/index.ts";
import type { SiloRuntime } from "./silo-runtime.ts";
import type { StreamService } from "../../messaging/streams/index.ts";
import { Transactions } from "../../storage/transactions/index.ts";

export function wireCommits(runtime: SiloRuntime, reminders: ReminderService, streams: StreamService): Commits {
  const { host, settings, environment } = runtime;
  const { codec } = host;
  const commits = new Commits({
    clock: environment.clock,
    random: environment.random,
    codec,
    idempotency: settings.idempotency,
    reminders,
    drafting: {
      codec,
      maxKeyBytes: host.settings.limits.maxKeyBytes,
      currentTrace: () => host.currentTrace(),
      packEvent: (event) => packEvent(host, event),
      checkEvent: (provider, bytes) => streams.checkEvent(provider, bytes),
    },
    delivery: {
      codec,
      publish: ({ provider, stream }, event, headers) =>
        new PartitionClient(host, provider, stream).call("publish", [[event]], { headers }),
      call: ({ grainType, encodedKey, name, version }, args, headers) =>
        host.caller.call({ encodedKey, options: undefined }, runtime.methodOf(grainType, name, version), args, headers),
    },
  });
  reminders.runtimeTicks.set(WAKE_UP, (activation, record) => commits.onWakeUp(activation, record));
  return commits;
}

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
    callGrain: (grain, method, args) => runtime.callGrain(grain, method, args),
    storageFor: (grainType, name) => runtime.storageFor(grainType, name),
  });
}
