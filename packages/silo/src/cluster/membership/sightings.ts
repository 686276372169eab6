import type { MembershipTable } from "@quern/core/stores";
import type { MembershipOptions } from "./options.ts";

/** What reads of the table have shown of one silo's heartbeats. */
export interface Sighting {
  readonly heartbeats: number;
  /** When the first read with this count came back. */
  readonly since: number;
  /** The reader's own count then. */
  readonly ownHeartbeats: number;
  /** When the latest read began. */
  readonly readAt: number;
  /** It has sent a heartbeat since this moment. */
  readonly beatAfter: number;
  /** It has missed two heartbeats at its own pace, while the reader has sent two. */
  readonly hasMissedBeats: boolean;
  readonly isStale: boolean;
}

export type Sightings = ReadonlyMap<string, Sighting>;

export interface TableRead {
  readonly table: MembershipTable;
  /** How many of the reader's own the table has taken in time. */
  readonly ownHeartbeats: number;
  readonly startedAt: number;
  readonly endedAt: number;
  /** How long the reader's own heartbeats take. */
  readonly tripMs: number;
  /** As its row has it, which is at least three times its own `heartbeatMs`. */
  readonly leaseMsOf: (siloId: string) => number;
}

/**
 * A row is stale once its count has stood still for `suspectAfterMs` while the reader's own went up. Time alone would
 * make every row look stale to the first silo that gets through after an outage, or that wakes from a pause.
 */
export function sightingsAfter(
  before: Sightings,
  { table, ownHeartbeats, startedAt: readAt, endedAt, tripMs, leaseMsOf }: TableRead,
  { suspectAfterMs, heartbeatMs }: MembershipOptions,
): Sightings {
  const beatsNeeded = Math.max(2, Math.floor(suspectAfterMs / Math.max(heartbeatMs, tripMs)) - 1);
  const sightings = table.rows.map(({ siloId, heartbeats }): [string, Sighting] => {
    const last = before.get(siloId);
    if (last?.heartbeats !== heartbeats) {
      const beatAfter = last?.readAt ?? Number.NEGATIVE_INFINITY;
      return [
        siloId,
        { heartbeats, since: endedAt, ownHeartbeats, readAt, beatAfter, hasMissedBeats: false, isStale: false },
      ];
    }
    const ownBeats = ownHeartbeats - last.ownHeartbeats;
    const stillMs = readAt - last.since;
    const hasMissedBeats = ownBeats >= 2 && 3 * stillMs >= 2 * leaseMsOf(siloId);
    const isStale = hasMissedBeats && stillMs >= suspectAfterMs && ownBeats >= beatsNeeded;
    return [siloId, { ...last, readAt, hasMissedBeats, isStale }];
  });
  return new Map(sightings);
}
