import type { ActivationInfo, ContractOutline, SiloStatistics } from "@quern/client/features/management";
import type { LetterSummary } from "@quern/client/features/streams";
import type { Contract } from "@quern/core/contracts";
import type { Environment } from "@quern/core/environment";
import { integerOption, optionsObject } from "@quern/core/option-parsing";
import * as v from "valibot";
import type { Catalog } from "../../grains/catalog/index.ts";
import type { Peers } from "../../cluster/membership/index.ts";
import type { StreamService } from "../../messaging/streams/index.ts";
import { type CallSample, CallWatch } from "./call-watch.ts";
import type { Health } from "./health.ts";

/** What a dashboard shows of one silo. */
export interface SiloSample extends CallSample {
  readonly statistics: SiloStatistics;
  readonly partitions: readonly {
    readonly key: string;
    readonly lag: number;
    readonly deadLetters: number;
    readonly latest: readonly LetterSummary[];
  }[];
}

interface ReportNeeds {
  readonly address: string;
  readonly peers: Peers;
  readonly catalog: Catalog;
  readonly environment: Pick<Environment, "random" | "heapUse">;
  readonly streams: Pick<StreamService, "partitions">;
  /** Those that this silo hosts. */
  readonly contracts: readonly Contract[];
  health(): Health;
  pendingCalls(): number;
  clients(): number;
}

export const activationQuery = optionsObject({
  grainType: v.optional(v.string()),
  limit: v.optional(integerOption(1, 10_000), 1_000),
});
type ActivationQuery = v.InferOutput<typeof activationQuery>;

function outlineOf({ name, version, description, key, methods }: Contract): ContractOutline {
  const outlines = Object.entries(methods).map(([method, { args: _args, ...options }]) => [method, options]);
  return { name, version, description, key, methods: Object.fromEntries(outlines) as ContractOutline["methods"] };
}

function statisticsOf(needs: ReportNeeds): SiloStatistics {
  const { address, catalog, environment } = needs;
  const types = [...catalog.types.values()].filter(({ name }) => !name.startsWith("$"));
  const { problems, stuckTurns } = needs.health();
  return {
    address,
    activations: types.reduce((sum, { count }) => sum + count, 0),
    activationsByType: Object.fromEntries(types.map(({ name, count }) => [name, count])),
    queuedCalls: catalog.site.backlog.calls,
    pendingCalls: needs.pendingCalls(),
    clients: needs.clients(),
    heapUse: environment.heapUse?.() ?? 0,
    problems,
    stuckTurns,
  };
}

function activationsOf({ catalog, address }: ReportNeeds, { grainType, limit }: ActivationQuery): ActivationInfo[] {
  const found: ActivationInfo[] = [];
  for (const type of catalog.types.values()) {
    if (type.name.startsWith("$") || type.name !== (grainType ?? type.name)) continue;
    for (const { id, usedAt, queueLength } of type.all()) {
      if (found.length >= limit) return found;
      const idleMs = Math.max(0, Math.round(catalog.site.clock.now() - usedAt));
      found.push({ grainId: id, siloAddress: address, idleMs, queuedCalls: queueLength });
    }
  }
  return found;
}

/** Lets any silo's management ask this one about itself. */
export function serveReports(needs: ReportNeeds): void {
  const { peers, catalog, environment, streams, contracts } = needs;
  const watch = new CallWatch(catalog.site, environment.random);
  peers.handle("management.statistics", () => statisticsOf(needs));
  peers.handle("management.activations", (query) => activationsOf(needs, query as ActivationQuery));
  peers.handle("management.contracts", () => contracts.map(outlineOf));
  peers.handle("management.sample", (): SiloSample => {
    const partitions = Array.from(streams.partitions(), ([key, partition]) => {
      return { key, ...partition.statistics() };
    });
    return { ...watch.sample(), statistics: statisticsOf(needs), partitions };
  });
}
