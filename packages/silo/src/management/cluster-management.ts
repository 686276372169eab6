import {
  type ActivationInfo,
  type ContractOutline,
  MANAGE,
  MANAGE_TIMEOUT_MS,
  type Management,
  type SiloInfo,
  type SiloStatistics,
} from "@quern/client/management";
import type { LetterSummary } from "@quern/client/streams";
import type { Contract } from "@quern/core/contracts";
import { AccessDeniedError, InvalidArgumentError } from "@quern/core/errors";
import { integerOption, optionsObject, parseOptions } from "@quern/core/options";
import * as v from "valibot";
import { hasEnded } from "../membership/index.ts";
import { drain, type SiloRuntime } from "../runtime/index.ts";
import type { StreamService } from "../streams/index.ts";
import { type CallSample, CallWatch } from "./call-watch.ts";
import { grainDeactivation } from "./deactivation.ts";
import { healthOf } from "./health.ts";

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

const ASK_TIMEOUT_MS = 3_000;
const activationQuery = optionsObject({
  grainType: v.optional(v.string()),
  limit: v.optional(integerOption(1, 10_000), 1_000),
});

function outlineOf({ name, version, description, key, methods }: Contract): ContractOutline {
  const outlines = Object.entries(methods).map(([method, { args: _args, ...options }]) => [method, options]);
  return { name, version, description, key, methods: Object.fromEntries(outlines) as ContractOutline["methods"] };
}

/** Answers for the cluster, by asking each silo about itself. */
export class ClusterManagement implements Omit<Management, "deactivate"> {
  /** Those that this silo hosts. */
  readonly hosted: Contract[] = [];
  readonly #runtime: SiloRuntime;

  constructor(runtime: SiloRuntime, streams: StreamService) {
    const { peers, host, authentication } = runtime;
    const watch = new CallWatch(runtime);
    const deactivate = grainDeactivation(runtime);
    let draining: Promise<void> | undefined;
    this.#runtime = runtime;
    peers.handle("management.statistics", () => this.#statistics());
    peers.handle("management.activations", (query) =>
      this.#activations(query as v.InferOutput<typeof activationQuery>),
    );
    peers.handle("management.contracts", () => this.hosted.map(outlineOf));
    peers.handle("management.drain", async () => {
      await (draining ??= drain(runtime).finally(() => (draining = undefined)));
      return runtime.cluster.view.version;
    });
    peers.handle("management.sample", (): SiloSample => {
      const partitions = Array.from(streams.partitions(), ([key, partition]) => {
        const { lag, deadLetters } = partition.statistics();
        return { key, lag, deadLetters: deadLetters.length, latest: deadLetters.slice(-5) };
      });
      return { ...watch.sample(), statistics: this.#statistics(), partitions };
    });
    host.endpoints.handleForClients(MANAGE, (question, { role, identity }) => {
      if (role === "client" && authentication.isRequired && identity?.claims.operator !== true) {
        throw new AccessDeniedError(
          'Management takes the claim { operator: true }, or a certificate with OU="quern-operator".',
        );
      }
      const [name, argument] = question as [keyof Management, never];
      if (name === "deactivate") return deactivate(argument);
      if (["silos", "statistics", "activations", "contracts", "drain"].includes(name)) return this[name](argument);
      throw new InvalidArgumentError("This silo does not know that management request. Upgrade it.");
    });
  }

  async silos(): Promise<SiloInfo[]> {
    return Array.from(this.#runtime.cluster.view.members.values(), ({ id, address, status, metadata, grainTypes }) => {
      const versions = Object.entries(grainTypes).flatMap(([name, { version }]) =>
        name.startsWith("$") ? [] : [[name, version]],
      );
      return {
        id,
        address,
        status,
        metadata: { ...metadata },
        grainTypes: Object.fromEntries(versions) as SiloInfo["grainTypes"],
      };
    });
  }

  statistics(): Promise<SiloStatistics[]> {
    return this.#askAll("statistics");
  }

  samples(): Promise<SiloSample[]> {
    return this.#askAll("sample");
  }

  async activations(given: unknown = {}): Promise<ActivationInfo[]> {
    const query = parseOptions("activations", activationQuery, given, InvalidArgumentError);
    return (await this.#askAll<ActivationInfo[]>("activations", query)).flat().slice(0, query.limit);
  }

  async contracts(): Promise<ContractOutline[]> {
    const all = (await this.#askAll<ContractOutline[]>("contracts")).flat().sort((a, b) => a.version - b.version);
    return [...new Map(all.map((outline) => [outline.name, outline])).values()];
  }

  async drain(address: string): Promise<void> {
    const { cluster, peers } = this.#runtime;
    const running = [...cluster.view.members.values()].filter(({ status }) => !hasEnded(status));
    const silo = running.find((member) => member.address === address);
    if (silo === undefined)
      throw new InvalidArgumentError(
        `No silo runs at that address. They are: ${running.map((each) => each.address).join(", ")}.`,
      );
    if (!cluster.active.some(({ id }) => id !== silo.id))
      throw new InvalidArgumentError("That is the last active silo. Start another first.");
    const version = await peers.request(silo.id, "management.drain", null, MANAGE_TIMEOUT_MS);
    await cluster.membership.catchUp(version as number, silo.id);
  }

  async #askAll<Answer>(name: string, payload: unknown = null): Promise<Answer[]> {
    const { cluster, peers } = this.#runtime;
    const ids = [...cluster.view.members.keys()].filter((id) => cluster.isLive(id));
    const answers = await Promise.allSettled(
      ids.map((id) => peers.request(id, `management.${name}`, payload, ASK_TIMEOUT_MS)),
    );
    return answers.flatMap((answer) => (answer.status === "fulfilled" ? [answer.value as Answer] : []));
  }

  #statistics(): SiloStatistics {
    const { address, catalog, site, host, server, environment } = this.#runtime;
    const counts = [...catalog.types.values()]
      .filter(({ name }) => !name.startsWith("$"))
      .map(({ name, count }) => [name, count] as const);
    const { problems, stuckTurns } = healthOf(this.#runtime);
    return {
      address,
      activations: counts.reduce((sum, [, count]) => sum + count, 0),
      activationsByType: Object.fromEntries(counts),
      queuedCalls: site.backlog.calls,
      pendingCalls: host.tracker.pendingCount,
      clients: server.clients.size,
      heapUse: environment.heapUse?.() ?? 0,
      problems,
      stuckTurns,
    };
  }

  #activations({ grainType, limit }: v.InferOutput<typeof activationQuery>): ActivationInfo[] {
    const { catalog, address, site } = this.#runtime;
    const found: ActivationInfo[] = [];
    for (const type of catalog.types.values()) {
      if (type.name.startsWith("$") || type.name !== (grainType ?? type.name)) continue;
      for (const { id, usedAt, queueLength } of type.all()) {
        if (found.length >= limit) return found;
        found.push({
          grainId: id,
          siloAddress: address,
          idleMs: Math.max(0, Math.round(site.clock.now() - usedAt)),
          queuedCalls: queueLength,
        });
      }
    }
    return found;
  }
}
