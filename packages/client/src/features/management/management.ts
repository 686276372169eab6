import type { Codec } from "@quern/core/codec";
import { type GrainId, GrainReference, type KeySpec, type MethodOptions } from "@quern/core/contracts";
import { CallTimeoutError } from "@quern/core/errors";
import { type DeadLetterInfo, type DeadLetterQuery, type LetterRequest, listDeadLetters } from "./dead-letters.ts";

/** A silo as the membership table has it. */
export interface SiloInfo {
  /** "host:port@generation". */
  readonly id: string;
  readonly address: string;
  readonly status: "joining" | "active" | "leaving" | "left" | "dead";
  readonly metadata: Readonly<Record<string, string>>;
  /** The version of each contract that it hosts. */
  readonly grainTypes: Readonly<Record<string, number>>;
}

/** What one silo says of itself. */
export interface SiloStatistics {
  readonly address: string;
  readonly activations: number;
  readonly activationsByType: Readonly<Record<string, number>>;
  readonly queuedCalls: number;
  readonly pendingCalls: number;
  readonly clients: number;
  /** The share of the heap limit in use, from 0 to 1. */
  readonly heapUse: number;
  /** Why it is not ready; empty if it is. */
  readonly problems: readonly string[];
  /** Running turns that have outlasted their timeout. A silo of an older version does not say. */
  readonly stuckTurns?: number;
}

/** One running activation. */
export interface ActivationInfo {
  readonly grainId: GrainId;
  readonly siloAddress: string;
  readonly idleMs: number;
  readonly queuedCalls: number;
}

/** A contract without its schemas. */
export interface ContractOutline {
  readonly name: string;
  readonly version: number;
  readonly description: string | undefined;
  readonly key: KeySpec;
  readonly methods: Readonly<Record<string, Omit<MethodOptions, "args">>>;
}

/** Looks at a running cluster. Where clients are authenticated, it takes an identity with the claim `operator: true`. */
export interface Management {
  /** With the last few that have ended. */
  silos(): Promise<SiloInfo[]>;
  /** Of each running silo that answers. */
  statistics(): Promise<SiloStatistics[]>;
  /** At most `limit` of them: by default 1,000, and never more than 10,000. */
  activations(query?: { readonly grainType?: string; readonly limit?: number }): Promise<ActivationInfo[]>;
  /** The newest version of each. */
  contracts(): Promise<ContractOutline[]>;
  /** Moves a silo's grains to the others, with their memory. It takes no new ones, and runs on until it is stopped. */
  drain(address: string): Promise<void>;
  /** Ends the grain's activation, if it has one, and resolves once that is gone. A turn that still runs after 10 s is fenced. */
  deactivate(reference: object): Promise<void>;
  /** Those of outboxes, oldest first for each storage provider, and then those of streams. */
  deadLetters(query?: DeadLetterQuery): Promise<DeadLetterInfo[]>;
}

export interface GrainAddress {
  readonly grainType: string;
  /** Encoded. */
  readonly key: string;
}

export const MANAGE = "management";
export const MANAGE_TIMEOUT_MS = 60_000;
/** A drain waits for turns for as long as its silo's `stopTimeoutMs`, which may outlast one request. Asking again joins it. */
const MOST_DRAIN_REQUESTS = 60;

export function managementThrough(
  ask: (question: [name: keyof Management | LetterRequest, argument?: unknown]) => Promise<unknown>,
  codec: Codec,
): Management {
  return {
    silos: () => ask(["silos"]) as Promise<SiloInfo[]>,
    statistics: () => ask(["statistics"]) as Promise<SiloStatistics[]>,
    activations: (query = {}) => ask(["activations", query]) as Promise<ActivationInfo[]>,
    contracts: () => ask(["contracts"]) as Promise<ContractOutline[]>,
    deadLetters: (query = {}) => listDeadLetters(ask, codec, query),
    async drain(address) {
      for (let count = 1; ; count++) {
        try {
          return void (await ask(["drain", address]));
        } catch (error) {
          if (!(error instanceof CallTimeoutError) || count === MOST_DRAIN_REQUESTS) throw error;
        }
      }
    },
    async deactivate(reference) {
      const { contract, encodedKey } = GrainReference.targetOf(reference, "deactivate");
      await ask(["deactivate", { grainType: contract.name, key: encodedKey } satisfies GrainAddress]);
    },
  };
}
