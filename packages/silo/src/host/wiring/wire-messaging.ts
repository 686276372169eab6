import type { Deliveries } from "../../grains/deliveries/index.ts";
import { ObserverGateway } from "../../messaging/observers/index.ts";
import { ReminderClock, ReminderService, ReminderTable } from "../../messaging/reminders/index.ts";
import type { Commits } from "../../storage/commits/index.ts";
import type { SiloRuntime } from "./silo-runtime.ts";
import { Listeners, PartitionWaker, type StreamProvider, StreamService } from "../../messaging/streams/index.ts";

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
  const { retentionMs, maxAttempts } = settings.streams;
  const callGrain = runtime.callGrain.bind(runtime);
  const waking = { cluster, catalog, livenessClock: environment.livenessClock, log, closing, callGrain };
  const streamProviders = new Map<string, StreamProvider>();
  for (const { name, store } of providers.all("streams")) {
    const storage = runtime.storage.get(`$streams:${name}`) ?? runtime.storage.get("default");
    if (storage === undefined)
      throw providers.missing("state", "default", `For its subscriptions, the stream provider "${name}"`);
    streamProviders.set(name, { store, storage, waker: new PartitionWaker(waking, name, storage) });
  }
  return new StreamService({
    providers: streamProviders,
    listeners: new Listeners(cluster, log),
    catalog,
    partitionOptions: { environment, timeoutMs: settings.storageTimeoutMs, retentionMs, maxAttempts, deliveries },
    serviceId: settings.serviceId,
    maxKeyBytes: settings.limits.maxKeyBytes,
    log,
    callGrain,
    deliveries,
    serveOnce: (turn, handle) => commits.requests.serve(turn, handle),
    missingProvider: (name) => providers.missing("streams", name, "A stream"),
  });
}
