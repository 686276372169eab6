import type { ChannelDefinition, StreamDefinition } from "@quern/core/streams";
import { durationOption, functionOption, integerOption, optionsObject } from "@quern/core/option-parsing";
import type { StateDefinition } from "@quern/core/state";
import * as v from "valibot";
import type { GrainId } from "@quern/core/contracts";

/** A silo that could host a grain. */
export interface PlacementCandidate {
  readonly address: string;
  readonly metadata: Readonly<Record<string, string>>;
  /** The version of the grain type's contract there. */
  readonly version: number;
  /** As last heard. */
  readonly activations: number;
}

/** Where new activations go. The default is the grain's directory owner, which saves a hop. */
export type Placement =
  | "default"
  | "random"
  | "prefer-local"
  | "least-loaded"
  | ((candidates: readonly PlacementCandidate[], grain: GrainId) => PlacementCandidate);

/** How a silo hosts a grain type. */
export interface GrainOptions {
  /** An activation that has had no call for this long is deactivated; default the silo's `idleMs`. */
  readonly idleMs?: number;
  /** After this long, a turn that holds up others is aborted and its activation is replaced; default the silo's. */
  readonly maxTurnMs?: number;
  /** Every turn starts at once, and so interleaves with the others at their awaits. */
  readonly reentrant?: boolean;
  /** Says for each call whether it starts at once. */
  readonly mayInterleave?: (call: { readonly method: string; readonly args: readonly unknown[] }) => boolean;
  /** Each silo runs its own pool of activations for a key; by default at most 16. */
  readonly statelessWorker?: boolean | { readonly maxWorkers: number };
  readonly placement?: Placement;
  /** Only silos with these metadata, such as `{ zone: "eu" }`, or for which the function holds. */
  readonly placementFilter?: Readonly<Record<string, string>> | ((candidate: PlacementCandidate) => boolean);
  /** An event in one of these namespaces activates the grain that has the stream's key, and goes to its `onStream`. */
  readonly implicitStreams?: readonly StreamDefinition[];
  /** The same for broadcast channels, and `onChannel`. */
  readonly channels?: readonly ChannelDefinition[];
  /** The states that it opens. Listing them lets a mixed cluster place a grain where its stored version can be read. */
  readonly states?: readonly StateDefinition<unknown>[];
}

const state = v.custom<StateDefinition<unknown>>(
  (value) => typeof (value as Partial<StateDefinition<unknown>> | undefined)?.upgrade === "function",
  "must be the result of defineState",
);

export const durationOrNever = v.union(
  [v.literal(Number.POSITIVE_INFINITY), durationOption()],
  "must be a number of milliseconds, at least 1",
);

export const grainOptionsSchema = optionsObject({
  idleMs: v.optional(durationOrNever),
  maxTurnMs: v.optional(durationOrNever),
  reentrant: v.optional(v.boolean()),
  mayInterleave: v.optional(functionOption()),
  statelessWorker: v.optional(
    v.union(
      [v.boolean(), optionsObject({ maxWorkers: integerOption(1) })],
      "must be true, or such as { maxWorkers: 4 }",
    ),
  ),
  placement: v.optional(
    v.union(
      [v.picklist(["default", "random", "prefer-local", "least-loaded"]), functionOption()],
      'must be "default", "random", "prefer-local", "least-loaded" or a function',
    ),
  ),
  placementFilter: v.optional(
    v.union(
      [functionOption(), v.record(v.string(), v.string())],
      'must be metadata such as { zone: "eu" }, or a function',
    ),
  ),
  implicitStreams: v.optional(
    v.array(v.looseObject({ kind: v.literal("stream") }, "must be the result of defineStream")),
  ),
  channels: v.optional(v.array(v.looseObject({ kind: v.literal("channel") }, "must be the result of defineChannel"))),
  states: v.optional(v.array(state)),
});
