import { ConfigError } from "@quern/core/errors";
import { STREAM_PARTITIONS } from "@quern/core/stores";
import type { Deliveries } from "../../grains/deliveries/index.ts";
import { ObserverGateway } from "../../messaging/observers/index.ts";
import { ReminderClock, ReminderService, ReminderTable } from "../../messaging/reminders/index.ts";
import type { Commits } from "../../storage/commits/index.ts";
import type { SiloRuntime } from "./silo-runtime.ts";
import { upgradeCheck } from "./wire-commits.ts";
import {
  Listeners,
  PartitionWaker,
  ProviderRecord,
  type StreamProvider,
  StreamService,
} from "../../messaging/streams/index.ts";

export function wireReminders(runtime: SiloRuntime, deliveries: Deliveries): ReminderService {
  const { providers, settings, environment, cluster, peers, site, log, catalog, host } = runtime;
  const store = providers.find("reminders");
  const table = store && new ReminderTable(store, settings.serviceId, environment, settings.storageTimeoutMs);
  return new ReminderService({
    table,
    reminderClock:
      table && new ReminderClock({ cluster, peers, lease: site.lease, environment, log, deliveries }, table),
    environment,
    codec: site.codec,
    catalog,
    currentTrace: () => host.currentTrace(),
    missingProvider: (grainType) => providers.missing("reminders", "default", `Grain type "${grainType}"`),
  });
}

export function wireObservers({ host, cluster, peers, server, site, dispatcher }: SiloRuntime): ObserverGateway {
  return new ObserverGateway({
    ownHostId: host.self.id,
    cluster,
    peers,
    clients: server.clients,
    site,
    closing: host.closing,
    intercept: (take) => void (dispatcher.intercept = take),
  });
}

export function wireStreams(runtime: SiloRuntime, deliveries: Deliveries, commits: Commits): StreamService {
  const { providers, settings, environment, cluster, catalog, log, closing } = runtime;
  const callGrain = runtime.callGrain.bind(runtime);
  const waking = { cluster, catalog, livenessClock: environment.livenessClock, log, closing, callGrain };
  const isClusterUpgraded = upgradeCheck(runtime);
  const chooseLogs = (): number => {
    if (settings.streams.logs === STREAM_PARTITIONS || isClusterUpgraded()) return settings.streams.logs;
    throw new ConfigError("A stream provider cannot be given more than 16 logs until every silo is upgraded.");
  };
  const streamProviders = new Map<string, StreamProvider>();
  for (const { name, store } of providers.all("streams")) {
    const storage = (runtime.storage.get(`$streams:${name}`) ?? runtime.storage.get("default"))?.forRuntime;
    if (storage === undefined)
      throw providers.missing("state", "default", `For its subscriptions, the stream provider "${name}"`);
    const record = new ProviderRecord(name, storage, new Listeners(cluster, name, log), chooseLogs);
    new PartitionWaker(waking, name, record).start();
    streamProviders.set(name, { store, storage, record });
  }
  return new StreamService({
    providers: streamProviders,
    channelListeners: new Listeners(cluster, "", log),
    catalog,
    partitionOptions: { ...settings.streams, environment, timeoutMs: settings.storageTimeoutMs, deliveries, callGrain },
    serviceId: settings.serviceId,
    maxKeyBytes: settings.limits.maxKeyBytes,
    log,
    callGrain,
    requests: commits.requests,
    missingProvider: (name) => providers.missing("streams", name, "A stream"),
  });
}
