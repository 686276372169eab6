import {
  type ActivationInfo,
  type ContractOutline,
  MANAGE,
  MANAGE_TIMEOUT_MS,
  type LetterRequest,
  type Management,
  type SiloInfo,
  type SiloStatistics,
} from "@quern/client/features/management";
import type { Endpoints } from "@quern/client/transport/links";
import { AccessDeniedError, InvalidArgumentError } from "@quern/core/errors";
import { parseOptions } from "@quern/core/option-parsing";
import type { ClusterRing } from "../../cluster/directory/index.ts";
import { hasEnded, type Peers } from "../../cluster/membership/index.ts";
import type { LetterOffice } from "../../messaging/dead-letters/index.ts";
import { activationQuery, type SiloSample } from "./silo-reports.ts";

interface ManagementNeeds {
  readonly cluster: ClusterRing;
  readonly peers: Peers;
  readonly endpoints: Endpoints;
  readonly authenticatesClients: boolean;
  readonly letters: LetterOffice;
  deactivate(grain: unknown): Promise<void>;
  /** Drains this silo. */
  drain(): Promise<void>;
}

const ASK_TIMEOUT_MS = 3_000;

/** Answers for the cluster, by asking each silo about itself. */
export class ClusterManagement implements Omit<Management, "deactivate" | "deadLetters"> {
  readonly #needs: ManagementNeeds;

  constructor(needs: ManagementNeeds) {
    const { cluster, peers, endpoints, authenticatesClients } = needs;
    let draining: Promise<void> | undefined;
    this.#needs = needs;
    peers.handle("management.drain", async () => {
      await (draining ??= needs.drain().finally(() => (draining = undefined)));
      return cluster.view.version;
    });
    endpoints.handleForClients(MANAGE, (question, { role, identity }) => {
      if (role === "client" && authenticatesClients && identity?.claims.operator !== true) {
        throw new AccessDeniedError(
          'Management takes the claim { operator: true }, or a certificate with OU="quern-operator".',
        );
      }
      const [name, argument] = question as [keyof Management | LetterRequest, never];
      if (name === "deadLetters") return needs.letters.list(argument);
      if (name === "replayLetter") return needs.letters.replay(argument);
      if (name === "discardLetter") return needs.letters.discard(argument);
      if (name === "deactivate") return needs.deactivate(argument);
      if (["silos", "statistics", "activations", "contracts", "drain"].includes(name)) return this[name](argument);
      throw new InvalidArgumentError("This silo does not know that management request. Upgrade it.");
    });
  }

  async silos(): Promise<SiloInfo[]> {
    return Array.from(this.#needs.cluster.view.members.values(), ({ id, address, status, metadata, grainTypes }) => {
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
    const { cluster, peers } = this.#needs;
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
    const { cluster, peers } = this.#needs;
    const ids = [...cluster.view.members.keys()].filter((id) => cluster.isLive(id));
    const answers = await Promise.allSettled(
      ids.map((id) => peers.request(id, `management.${name}`, payload, ASK_TIMEOUT_MS)),
    );
    return answers.flatMap((answer) => (answer.status === "fulfilled" ? [answer.value as Answer] : []));
  }
}
