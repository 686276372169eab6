import type { KeySpec } from "@quern/core/contracts";

/** A silo's status only moves forward, in this order, and ends at "left" or "dead". */
export type SiloStatus = "joining" | "active" | "leaving" | "left" | "dead";

/** What a silo tells the cluster about one grain type that it hosts. */
export interface GrainTypeProfile {
  readonly version: number;
  /** The versions of its states, by name. */
  readonly stateVersions?: Record<string, number>;
  readonly isStateless?: boolean;
  /** "provider/namespace" for each implicit subscription, and "/namespace" for each channel. With these, its kind of key. */
  readonly listensTo?: readonly string[];
  readonly key?: KeySpec;
  /** It has a placement or a filter, which only the silos that host it know. */
  readonly hasPlacement?: boolean;
}

/** What a silo tells the cluster about itself. It never changes while the silo runs. */
export interface SiloProfile {
  readonly grainTypes: Record<string, GrainTypeProfile>;
  readonly metadata: Record<string, string>;
}

/** One silo, as a view has it. */
export interface Member extends SiloProfile {
  /** "host:port@generation". */
  readonly id: string;
  readonly address: string;
  readonly status: SiloStatus;
  /** The version of the view in which it became active. */
  readonly activeSince: number | undefined;
}

/** The cluster at one version of the membership table. Immutable. It includes the last silos that have ended. */
export interface View {
  readonly version: number;
  readonly members: ReadonlyMap<string, Member>;
}

export function hasEnded(status: SiloStatus): boolean {
  return status === "left" || status === "dead";
}
