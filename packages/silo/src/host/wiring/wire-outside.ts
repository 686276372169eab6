import { PartitionClient, packEvent } from "@quern/client/features/streams";
import { type SinkRegistration, SinkService } from "../../messaging/sinks/index.ts";
import { ActivationContext, type ContextNeeds } from "../grain-context/index.ts";
import { type SourceRegistration, SourceService } from "../../messaging/sources/index.ts";
import type { StreamService } from "../../messaging/streams/index.ts";
import type { SiloRuntime } from "./silo-runtime.ts";

const MOST_OPEN_PUBLISHES = 2_048;

export function wireSource(runtime: SiloRuntime, streams: StreamService, source: SourceRegistration): SourceService {
  const { host, settings, environment, cluster, catalog, providers, log, closing } = runtime;
  const { maxKeyBytes, maxMessageBytes, maxPendingCalls } = settings.limits;
  const storage = runtime.storage.get(source.storage);
  const user = `The source "${source.name}"`;
  if (storage === undefined) throw providers.missing("state", source.storage, user);
  if (providers.all("streams").length === 0) throw providers.missing("streams", "default", user);
  return new SourceService(
    {
      ...{ environment, cluster, catalog, log, closing, maxMessageBytes },
      storage: storage.forRuntime,
      codec: host.codec,
      serviceId: settings.serviceId,
      timeoutMs: settings.storageTimeoutMs,
      maxOpenCalls: Math.min(MOST_OPEN_PUBLISHES, Math.ceil(maxPendingCalls / 8)),
      decoding: {
        maxKeyBytes,
        decodeTimeoutMs: settings.callTimeoutMs,
        packEvent: (event) => packEvent(host, event),
        checkEvent: (provider, bytes) => streams.checkEvent(provider, bytes),
      },
      publish: async ({ provider, stream, events }, headers) =>
        new PartitionClient(host, provider, stream).call("publish", [events], { headers }),
      callGrain: (grain, method, args) => runtime.callGrain(grain, method, args),
    },
    source,
  );
}

export function wireSink(runtime: SiloRuntime, context: ContextNeeds, sink: SinkRegistration): SinkService {
  const { settings, environment, catalog, providers, log } = runtime;
  const { provider } = sink.stream;
  if (providers.find("streams", provider) === undefined)
    throw providers.missing("streams", provider, `The sink "${sink.name}"`);
  return new SinkService(
    {
      ...{ catalog, environment, log },
      serviceId: settings.serviceId,
      timeoutMs: settings.callTimeoutMs,
      onBatch: (activation, stream, handle) => new ActivationContext(activation, context).onStreamBatch(stream, handle),
    },
    sink,
  );
}
