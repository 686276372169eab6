import { messageOf, StorageError } from "@quern/core/errors";
import type { MembershipEntry } from "@quern/core/stores";
import * as v from "valibot";
import { hasEnded, type Member, type SiloProfile, type SiloStatus, type View } from "./view.ts";

const ROW_FORMAT = 1;
const ENDED_ROWS_KEPT = 16;
const MAX_REMOVALS = 32;

/** What the table holds about one silo. */
export interface SiloRecord extends SiloProfile {
  readonly address: string;
  readonly status: SiloStatus;
  /** Its own setting, since those who wait for its lease to run out may have another. */
  readonly leaseMs: number;
  /** The silos that hold it to have failed. */
  readonly votes: readonly string[];
  readonly activeSince?: number | undefined;
  /** The version in which it left or was evicted. */
  readonly endedIn?: number | undefined;
  /** Its heartbeat count had stood at `heartbeats` for at least `forMs` when it was evicted. */
  readonly quiet?: { readonly heartbeats: number; readonly forMs: number } | undefined;
  /** The writer of this row knew that no silo evicted up to this version still has a lease. */
  readonly fencedThrough?: number | undefined;
}

export interface Row {
  readonly entry: MembershipEntry;
  readonly record: SiloRecord;
  readonly member: Member;
}

/** The table at one version, without its heartbeat counts. */
export interface Snapshot {
  readonly version: number;
  readonly rows: ReadonlyMap<string, Row>;
}

// Loose, so that a field which a later release adds survives this one's votes.
const recordSchema = v.looseObject({
  format: v.literal(ROW_FORMAT),
  address: v.string(),
  status: v.picklist(["joining", "active", "leaving", "left", "dead"]),
  leaseMs: v.number(),
  votes: v.array(v.string()),
  activeSince: v.optional(v.number()),
  endedIn: v.optional(v.number()),
  quiet: v.optional(v.object({ heartbeats: v.number(), forMs: v.number() })),
  fencedThrough: v.optional(v.number()),
  grainTypes: v.record(v.string(), v.looseObject({ version: v.number() })),
  metadata: v.record(v.string(), v.string()),
});

export function encodeRow(siloId: string, record: SiloRecord): MembershipEntry {
  return { siloId, ended: hasEnded(record.status), data: JSON.stringify({ format: ROW_FORMAT, ...record }) };
}

export function decodeRow({ siloId, ended, data }: MembershipEntry): Row {
  let record: SiloRecord;
  try {
    const parsed: unknown = JSON.parse(data);
    // The schema's own output would lack a grain type named "constructor".
    v.assert(recordSchema, parsed);
    record = parsed;
  } catch (cause) {
    throw new StorageError(
      `The membership row of ${siloId} cannot be read (${messageOf(cause)}). It is corrupt, or from a later release. ` +
        "Upgrade this silo, or delete the row once that silo has stopped.",
      { cause },
    );
  }
  const { address, status, activeSince, grainTypes, metadata } = record;
  const member = { id: siloId, address, status, activeSince, grainTypes, metadata };
  return { entry: { siloId, ended, data }, record, member };
}

/** Decodes only the rows that differ from those of `before`. */
export function snapshotOf(version: number, entries: readonly MembershipEntry[], before?: Snapshot): Snapshot {
  // Back ends list rows in different orders, and every silo must see the same one.
  const sorted = entries.toSorted((a, b) => (a.siloId < b.siloId ? -1 : 1));
  const rows = sorted.map((entry): [string, Row] => {
    const known = before?.rows.get(entry.siloId);
    return [entry.siloId, known?.entry.data === entry.data ? known : decodeRow(entry)];
  });
  return { version, rows: new Map(rows) };
}

export function viewOf({ version, rows }: Snapshot): View {
  return { version, members: new Map(Array.from(rows, ([id, row]) => [id, row.member])) };
}

/** The other silos that have not ended. */
export function peersIn({ rows }: Snapshot, self: string): string[] {
  const peers: string[] = [];
  for (const [id, { entry }] of rows) if (!entry.ended && id !== self) peers.push(id);
  return peers;
}

/** The oldest ended rows. None goes while its silo may have a lease, so a silo that has vanished needs no fence. */
export function rowsToRemove({ rows }: Snapshot, fencedThrough: number): string[] {
  const ended = [...rows.values()].filter((row) => row.entry.ended);
  return ended
    .sort((a, b) => (b.record.endedIn ?? 0) - (a.record.endedIn ?? 0))
    .slice(ENDED_ROWS_KEPT)
    .filter(({ record }) => record.status === "left" || (record.endedIn ?? 0) <= fencedThrough)
    .slice(-MAX_REMOVALS)
    .map((row) => row.entry.siloId);
}
