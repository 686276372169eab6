import { optionsObject } from "@quern/core/option-parsing";
import * as v from "valibot";
import type { GrainTypeProfile, Member } from "../../cluster/membership/index.ts";

/** How a cluster whose silos have different versions of a contract behaves. Give every silo the same. */
export interface VersioningOptions {
  /** Which hosts suit a caller: one with at least its version (the default), with exactly its version, or any. */
  readonly compatibility?: "backward" | "strict" | "any";
  /** Which of the compatible silos get new activations; default "all". */
  readonly selection?: "all" | "latest" | "oldest";
}

export type Versioning = Required<VersioningOptions>;

export const versioningOptions = optionsObject({
  compatibility: v.optional(v.picklist(["backward", "strict", "any"]), "backward"),
  selection: v.optional(v.picklist(["all", "latest", "oldest"]), "all"),
});

/** A caller's version of 0 stands for the runtime, which any version suits. */
export function isCompatible({ compatibility }: Versioning, hosted: number, wanted: number): boolean {
  return (
    hosted === wanted || wanted === 0 || compatibility === "any" || (compatibility === "backward" && hosted > wanted)
  );
}

export function profileOf({ grainTypes }: Member, grainType: string): GrainTypeProfile | undefined {
  return Object.hasOwn(grainTypes, grainType) ? grainTypes[grainType] : undefined;
}

/** The silos that may get a new activation for a caller with that version. */
export function eligibleHosts(
  versioning: Versioning,
  silos: readonly Member[],
  grainType: string,
  wanted: number,
): Member[] {
  const versionOf = (silo: Member): number => profileOf(silo, grainType)?.version ?? 0;
  const compatible = silos.filter((silo) => versionOf(silo) > 0 && isCompatible(versioning, versionOf(silo), wanted));
  if (versioning.selection === "all") return compatible;
  const chosen = (versioning.selection === "latest" ? Math.max : Math.min)(...compatible.map(versionOf));
  return compatible.filter((silo) => versionOf(silo) === chosen);
}
