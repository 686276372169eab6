import { type PackedSubscriber, packSubscriber, unpackSubscriber } from "@quern/client/features/streams";
import type { LanePosition } from "./lanes.ts";

/** The entries before `position` were written before `time`. */
export interface Mark {
  readonly time: number;
  readonly position: number;
}

export interface Checkpoint {
  /** Everything before this position has been delivered, but for what `lanes` lists. */
  readonly head: number;
  readonly lanes: readonly LanePosition[];
  readonly marks: readonly Mark[];
}

/** This is a stored format. */
export interface StoredCheckpoint {
  readonly head: number;
  readonly lanes: readonly (readonly [stream: string, subscriber: PackedSubscriber, next: number])[];
  readonly marks: readonly (readonly [time: number, position: number])[];
}

export function packCheckpoint({ head, lanes, marks }: Checkpoint): StoredCheckpoint {
  return {
    head,
    lanes: lanes.map(({ stream, subscriber, next }) => [stream, packSubscriber(subscriber), next]),
    marks: marks.map(({ time, position }) => [time, position]),
  };
}

export function unpackCheckpoint(stored: StoredCheckpoint): Checkpoint {
  return {
    head: stored.head,
    lanes: stored.lanes.map(([stream, packed, next]) => ({ stream, subscriber: unpackSubscriber(packed), next })),
    marks: unpackMarks(stored),
  };
}

export function unpackMarks({ marks }: StoredCheckpoint): Mark[] {
  return marks.map(([time, position]) => ({ time, position }));
}
