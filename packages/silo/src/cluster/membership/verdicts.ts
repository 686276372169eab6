import type { SiloRecord, Snapshot } from "./rows.ts";
import type { Sighting, Sightings } from "./sightings.ts";
import type { Edit } from "./table.ts";
import type { Health } from "./watch.ts";

export interface Evidence {
  readonly self: string;
  /** Of the silos that it watches. */
  readonly health: ReadonlyMap<string, Health>;
  /** Those that have lately answered it, if only through a third silo. */
  readonly reached: ReadonlySet<string>;
  /** Those that have lately probed it, and that clients reach. If it cannot reach one of them, the fault is its own. */
  readonly probers: ReadonlySet<string>;
  readonly sightings: Sightings;
  readonly now: number;
}

const VOTES_TO_EVICT = 2;

/**
 * The silos to probe: the next `count` in the order of ids, and any that has a vote against it. One that is joining
 * cannot be relied on to accuse its own successors, so it does not count. One that is failing widens the window, so
 * that a long run of crashed silos is covered in a few rounds.
 */
export function silosToWatch(
  { rows }: Snapshot,
  self: string,
  count: number,
  isFailing: (siloId: string) => boolean,
): string[] {
  const live = [...rows].filter(([, row]) => !row.entry.ended);
  const own = live.findIndex(([id]) => id === self);
  if (own < 0) return [];
  const watched: string[] = [];
  let wanted = count;
  for (const [id, { record }] of [...live.slice(own + 1), ...live.slice(0, own)]) {
    if (wanted > 0 || record.votes.length > 0) watched.push(id);
    if (wanted === 0) continue;
    if (isFailing(id)) wanted++;
    else if (record.status !== "joining") wanted--;
  }
  return watched;
}

/** The record of an evicted silo, with what the evictor knows of its last heartbeat. */
export function evicted(record: SiloRecord, endedIn: number, sighting: Sighting | undefined, now: number): SiloRecord {
  const quiet = sighting && { heartbeats: sighting.heartbeats, forMs: Math.floor(now - sighting.since) };
  return { ...record, status: "dead", endedIn, quiet };
}

/** The next vote to cast or withdraw, or the next eviction. */
export function nextVerdict(snapshot: Snapshot, evidence: Evidence): Edit | undefined {
  for (const [siloId, health] of evidence.health) {
    const row = snapshot.rows.get(siloId);
    if (row === undefined || row.entry.ended) continue;
    const record = judge(snapshot, siloId, row.record, health, evidence);
    if (record !== undefined) return { siloId, record };
  }
  return undefined;
}

/** The share of the beating silos that this one reaches, if it is certain to be on the losing side. */
export function losingShare(snapshot: Snapshot, evidence: Evidence): number | undefined {
  const { self, health, probers } = evidence;
  const electorate = electorateOf(snapshot, evidence);
  const apart = electorate.filter((id) => health.get(id) === "apart");
  const isTieLost = 2 * apart.length === electorate.length && apart.some((id) => probers.has(id));
  const loses = electorate.includes(self) && (2 * apart.length > electorate.length || isTieLost);
  return loses ? 1 - apart.length / electorate.length : undefined;
}

function hasStopped(siloId: string, { sightings, health }: Evidence): boolean {
  return sightings.get(siloId)?.isStale === true || health.get(siloId) === "gone";
}

/** The silos that serve, and whose heartbeats go on. */
function electorateOf({ rows }: Snapshot, evidence: Evidence): string[] {
  return [...rows]
    .filter(([id, { entry, record }]) => !entry.ended && record.status !== "joining" && !hasStopped(id, evidence))
    .map(([id]) => id);
}

/** A silo that cannot reach most of the others is more likely at fault than they are. */
function isOfMajority(snapshot: Snapshot, target: string, evidence: Evidence): boolean {
  const { self, health, reached, probers } = evidence;
  // Against a silo that has stopped there is no other side, and those that it watches are sample enough.
  const isCounted = (id: string): boolean => id !== self && (health.has(id) || !hasStopped(target, evidence));
  const others = electorateOf(snapshot, evidence).filter(isCounted);
  const unreached = others.filter((id) => !reached.has(id));
  const lead = others.length + 1 - 2 * unreached.length;
  return lead > 0 || (lead === 0 && !unreached.some((id) => probers.has(id)));
}

function judge(
  snapshot: Snapshot,
  target: string,
  record: SiloRecord,
  health: Health,
  evidence: Evidence,
): SiloRecord | undefined {
  const { version, rows } = snapshot;
  const { self, sightings, now } = evidence;
  const hasVoted = record.votes.includes(self);
  if (health === "well") return hasVoted ? { ...record, votes: record.votes.filter((id) => id !== self) } : undefined;
  const isStopped = hasStopped(target, evidence);
  // A newcomer that cannot reach a silo which still beats is more likely at fault than that silo.
  const mayVote = (id: string): boolean => {
    const voter = rows.get(id);
    if (voter === undefined || voter.entry.ended || id === target || hasStopped(id, evidence)) return false;
    return voter.record.status !== "joining" || isStopped;
  };
  const isAccused = health === "unleased" ? isStopped : health !== "doubtful";
  if (!isAccused || !mayVote(self) || !isOfMajority(snapshot, target, evidence)) return undefined;
  const votes = [...record.votes.filter((id) => id !== self && mayVote(id)), self];
  if (votes.length >= Math.min(VOTES_TO_EVICT, [...rows.keys()].filter(mayVote).length)) {
    return evicted({ ...record, votes }, version + 1, sightings.get(target), now);
  }
  // Votes that this silo does not count stay: others may, and their voters would only cast them again.
  return hasVoted ? undefined : { ...record, votes: [...record.votes, self] };
}
