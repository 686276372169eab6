import { type Deferred, deferred, type Timer } from "@quern/core/environment";
import type { MembershipTable } from "@quern/core/stores";
import type { Lifetime } from "./lifetime.ts";
import type { SiloRecord, Snapshot } from "./rows.ts";
import type { Sighting, Sightings } from "./sightings.ts";

interface Fence {
  readonly record: SiloRecord;
  readonly learnedAt: number;
  /** The table took no heartbeat of it after this. Undefined until the table has been read since the eviction. */
  lastHeartbeatBy?: number;
  readonly passed: Deferred<void>;
}

/** The latest moment at which the table can have taken a heartbeat, given a `sighting` from after the eviction. */
export function lastHeartbeatBy({ quiet }: SiloRecord, learnedAt: number, sighting: Sighting): number {
  const byEvictor = quiet?.heartbeats === sighting.heartbeats ? learnedAt - quiet.forMs : learnedAt;
  return Math.min(byEvictor, sighting.since);
}

/**
 * Knows when the lease of each evicted silo must have run out. A lease comes from a heartbeat, or from a grant by
 * every peer, this silo among them, so it ends no later than `leaseMs` after the last of either.
 */
export class Fences {
  readonly #lifetime: Lifetime;
  readonly #marginMs: number;
  readonly #standing = new Map<string, Fence>();
  readonly #lastGrants = new Map<string, number>();
  #snapshot: Snapshot = { version: 0, rows: new Map() };
  #knownSince = Number.POSITIVE_INFINITY;
  #timer: Timer | undefined;

  constructor(lifetime: Lifetime, marginMs: number) {
    this.#lifetime = lifetime;
    this.#marginMs = marginMs;
  }

  /** No silo that was evicted in this version or before still has a lease. */
  get fencedThrough(): number {
    let version = this.#snapshot.version;
    for (const { record } of this.#standing.values()) version = Math.min(version, (record.endedIn ?? 0) - 1);
    return version;
  }

  get lacksFinalHeartbeats(): boolean {
    return [...this.#standing.values()].some((fence) => fence.lastHeartbeatBy === undefined);
  }

  fenced(siloId: string): Promise<void> | undefined {
    return this.#standing.get(siloId)?.passed.promise;
  }

  /** The moments at which the silos that have served, and may still have a lease, will have none. */
  standing(): Promise<void>[] {
    return [...this.#standing.values()].flatMap(({ record, passed }) =>
      record.activeSince === undefined ? [] : passed.promise,
    );
  }

  noteGrant(siloId: string): void {
    this.#lastGrants.set(siloId, this.#lifetime.now());
  }

  /** Until the cluster knew of this silo, leases were granted without it. */
  noteKnownSince(moment: number): void {
    this.#knownSince = moment;
    this.#review();
  }

  /** Takes another silo's word for `fencedThrough`. */
  noteFencedThrough(version: number): void {
    for (const [siloId, { record }] of this.#standing) if ((record.endedIn ?? 0) <= version) this.#pass(siloId);
  }

  noteSnapshot(snapshot: Snapshot): void {
    const before = this.#snapshot;
    this.#snapshot = snapshot;
    const now = this.#lifetime.now();
    let fencedThrough = 0;
    for (const [siloId, { record }] of snapshot.rows) {
      fencedThrough = Math.max(fencedThrough, record.fencedThrough ?? 0);
      if (record.status !== "dead" || before.rows.get(siloId)?.record.status === "dead") continue;
      this.#standing.set(siloId, { record, learnedAt: now, passed: deferred() });
    }
    for (const siloId of before.rows.keys()) if (!snapshot.rows.has(siloId)) this.#pass(siloId);
    this.noteFencedThrough(fencedThrough);
    this.#review();
  }

  noteRead({ rows }: MembershipTable, sightings: Sightings): void {
    if (this.#standing.size === 0) return;
    for (const { siloId, ended } of rows) {
      const fence = this.#standing.get(siloId);
      const sighting = sightings.get(siloId);
      // Only a read from after the eviction has the final count.
      if (!ended || fence === undefined || sighting === undefined) continue;
      fence.lastHeartbeatBy = lastHeartbeatBy(fence.record, fence.learnedAt, sighting);
    }
    this.#review();
  }

  #review(): void {
    this.#timer?.cancel();
    const now = this.#lifetime.now();
    let nextAt = Number.POSITIVE_INFINITY;
    for (const [siloId, fence] of this.#standing) {
      const lastGrant = this.#lastGrants.get(siloId) ?? Number.NEGATIVE_INFINITY;
      const endsAt =
        Math.max(fence.lastHeartbeatBy ?? fence.learnedAt, lastGrant, this.#knownSince) +
        fence.record.leaseMs +
        this.#marginMs;
      if (endsAt <= now) this.#pass(siloId);
      else nextAt = Math.min(nextAt, endsAt);
    }
    if (nextAt < Number.POSITIVE_INFINITY) this.#timer = this.#lifetime.setTimer(nextAt - now, () => this.#review());
  }

  #pass(siloId: string): void {
    this.#standing.get(siloId)?.passed.resolve();
    this.#standing.delete(siloId);
    this.#lastGrants.delete(siloId);
  }
}
