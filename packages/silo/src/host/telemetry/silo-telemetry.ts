import type { Attributes, BatchObservableResult } from "@opentelemetry/api";
import type { CallingHost } from "@quern/client/calling/calling-host";
import { Telemetry } from "@quern/client/features/telemetry";
import { currentScope } from "@quern/core/calls";
import type { Turn } from "../../grains/activations/index.ts";
import type { Catalog } from "../../grains/catalog/index.ts";
import type { View } from "../../cluster/membership/index.ts";
import type { StorageProvider } from "../../storage/state/index.ts";
import type { StreamService } from "../../messaging/streams/index.ts";

interface TelemetryNeeds {
  readonly address: string;
  readonly host: CallingHost;
  readonly catalog: Catalog;
  readonly storage: ReadonlyMap<string, StorageProvider>;
  readonly streams: Pick<StreamService, "partitions">;
  view(): View;
  clients(): number;
}

type Reading = readonly [value: number, labels?: Attributes];

function gaugesOf(needs: TelemetryNeeds): Record<string, [description: string, read: () => Reading[]]> {
  const { catalog, host, streams } = needs;
  const { site } = catalog;
  const ofPartitions = (pick: (statistics: { lag: number; deadLetters: number }) => number): Reading[] =>
    Array.from(streams.partitions(), ([key, partition]) => [pick(partition.statistics()), { "quern.partition": key }]);
  const count = (status: string): number =>
    [...needs.view().members.values()].filter((member) => member.status === status).length;
  return {
    "quern.activations": [
      "Activations, by grain type",
      () => Array.from(catalog.types.values(), (type) => [type.count, { "rpc.service": type.name }]),
    ],
    "quern.calls.queued": ["Calls that wait for a turn", () => [[site.backlog.calls]]],
    "quern.calls.held_bytes": ["The memory of the calls that wait or run", () => [[site.backlog.bytes]]],
    "quern.turns.stuck": ["Running turns that have outlasted their timeout", () => [[site.watch.stuckCount]]],
    "quern.calls.pending": ["Calls made here that have no reply yet", () => [[host.tracker.pendingCount]]],
    "quern.clients": ["Connected clients", () => [[needs.clients()]]],
    "quern.membership.silos": [
      "Silos in this one's view, by status",
      () => ["joining", "active", "leaving", "dead"].map((status) => [count(status), { "quern.status": status }]),
    ],
    "quern.membership.lease": ["1 while this silo holds its lease", () => [[Number(site.lease.isHeld())]]],
    "quern.stream.lag": [
      "Log entries that a partition's slowest subscriber has yet to get",
      () => ofPartitions(({ lag }) => lag),
    ],
    "quern.stream.dead_letters": ["Dead letters of a partition", () => ofPartitions(({ deadLetters }) => deadLetters)],
  };
}

/** Reports a silo's turns, storage and gauges, if an SDK is registered. Gives the function that ends the gauges. */
export async function startTelemetry(needs: TelemetryNeeds): Promise<() => void> {
  const telemetry = await Telemetry.start(needs.host);
  if (telemetry === undefined) return () => {};
  const { address } = needs;
  const { site } = needs.catalog;
  const turns = telemetry.histogram(
    "quern.server.call.duration",
    "Turns of calls, timers, reminders and stream events",
  );
  site.filters = [
    ({ grainId, method }, next) => {
      // A stream's namespace is whatever a client says, so it makes no label.
      if (grainId.type.startsWith("$")) return next();
      const turn = currentScope()?.turn as Turn;
      const labels = { "rpc.system": "quern", "rpc.service": grainId.type, "rpc.method": method };
      const details = { "quern.grain.key": turn.host.encodedKey, "quern.silo": address };
      const kind = method === "$event" ? "CONSUMER" : method.startsWith("$") ? "INTERNAL" : "SERVER";
      const parent = telemetry.contextOf(turn.headers?.trace);
      return telemetry.observe(
        { name: `${grainId.type}/${method}`, kind, parent, labels, details, duration: turns },
        (trace) => {
          if (trace !== undefined) turn.headers = { ...turn.headers, trace };
          return next();
        },
      );
    },
    ...site.filters,
  ];

  const duration = telemetry.histogram("quern.storage.duration", "Reads and writes of state");
  for (const provider of needs.storage.values()) {
    provider.observe = (operation, { grainType, name }, work) => {
      if (grainType.startsWith("$")) return work();
      const labels = { "quern.provider": provider.name, "quern.operation": operation };
      const details = { "rpc.service": grainType, "quern.state": name };
      return telemetry.observe(
        { name: `storage ${operation}`, kind: "CLIENT", parent: telemetry.current(), labels, details, duration },
        work,
      );
    };
  }

  const { meter } = telemetry;
  const gauges = Object.entries(gaugesOf(needs)).map(([name, [description, read]]) => ({
    read,
    gauge: meter.createObservableGauge(name, { description }),
  }));
  const instruments = gauges.map(({ gauge }) => gauge);
  const report = (result: BatchObservableResult): void => {
    for (const { gauge, read } of gauges)
      for (const [value, labels] of read()) result.observe(gauge, value, { ...labels, "quern.silo": address });
  };
  meter.addBatchObservableCallback(report, instruments);
  return () => meter.removeBatchObservableCallback(report, instruments);
}
