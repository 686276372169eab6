import type { Wire } from "@quern/core/codec";
import type { RecordData } from "@quern/core/stores";
import type { PendingRow, RowChanges } from "./row-changes.ts";
import { integerKey, type KeyRange, keyBytes, keyOfBytes, ROW_OWNERS, type RowKey } from "./row-keys.ts";

/** Says which rows a record may own, so that no others are looked for. This is a stored format. */
export interface OwnedRows {
  /** Part of each table row's key. A clear raises it, which empties any number of rows in one write. */
  readonly epoch?: number;
  readonly hasTables?: boolean;
  /** Rows of earlier epochs are still to be deleted. */
  readonly isClearing?: boolean;
  readonly hasKeys?: boolean;
  readonly hasMarks?: boolean;
  readonly messages?: number;
}

/** The fields of a record's runtime section that are about its rows. This is a stored format. */
export interface RowSection {
  readonly rows?: OwnedRows;
  /** The runtime's own tables, on a back end that has no rows. */
  readonly held?: readonly (readonly [key: Uint8Array, data: RecordData])[];
}

export function rowSectionOf(section: Wire): RowSection {
  return (section ?? {}) as RowSection;
}

/** A JSON record gives the bytes in its section back as base64. */
export function sectionBytes(stored: Uint8Array | string): Uint8Array {
  return typeof stored === "string" ? Buffer.from(stored, "base64") : stored;
}

/** A record that is text starts with a brace, which base64 never does. */
export function sectionData(stored: RecordData): RecordData {
  return typeof stored === "string" && stored.startsWith("{") ? stored : sectionBytes(stored);
}

export function withOwnedRows<Section extends RowSection>(section: Section, changes: OwnedRows): Section {
  return { ...section, rows: { ...section.rows, ...changes } };
}

export function mayBeStored({ rows }: RowSection, key: RowKey): boolean {
  if (rows === undefined) return false;
  if (key[0] === ROW_OWNERS.callerKey) return rows.hasKeys === true;
  if (key[0] === ROW_OWNERS.senderMark) return rows.hasMarks === true;
  if (key[0] === ROW_OWNERS.message) return (rows.messages ?? 0) > 0;
  return rows.hasTables === true || rows.isClearing === true;
}

export function tablesPrefix({ rows }: RowSection): RowKey {
  return ROW_OWNERS.table + integerKey(rows?.epoch ?? 0).slice(-5);
}

export function clearedTables(section: RowSection): KeyRange {
  return { from: ROW_OWNERS.table, to: tablesPrefix(section) };
}

export function withoutTables(section: Wire): Wire {
  const { rows, held } = rowSectionOf(section);
  if (held !== undefined) return withoutTables(withHeldRows(rowSectionOf(section), new Map()));
  if (!rows?.hasTables) return section;
  return withOwnedRows(rowSectionOf(section), { epoch: (rows.epoch ?? 0) + 1, hasTables: false, isClearing: true });
}

const unpacked = new WeakMap<object, RowChanges>();

export function heldRowsOf({ held }: RowSection): RowChanges | undefined {
  if (held === undefined) return undefined;
  if (!unpacked.has(held))
    unpacked.set(
      held,
      new Map(held.map(([key, data]) => [keyOfBytes(sectionBytes(key)), { data: sectionData(data) }])),
    );
  return unpacked.get(held);
}

function withHeldRows(whole: RowSection, rows: Iterable<[RowKey, PendingRow]>): RowSection {
  const { held: _, ...section } = whole;
  const held = [...rows].flatMap(([key, { data }]) => (data === undefined ? [] : [[keyBytes(key), data] as const]));
  return held.length === 0 ? section : { ...section, held };
}

/** Adds a grain's staged changes to a write. `room` is how many rows the write may change, or undefined without rows. */
export function withStaged(
  section: RowSection,
  staged: RowChanges,
  room: number | undefined,
): { readonly section: RowSection; readonly rows: RowChanges | undefined } {
  const held = new Map(heldRowsOf(section));
  if (room === undefined) return { section: withHeldRows(section, new Map([...held, ...staged])), rows: undefined };
  // The back end has been given rows since these were written.
  const rows = new Map(staged);
  for (const [key, row] of held) {
    if (!rows.has(key) && rows.size < room) rows.set(key, row);
    if (rows.has(key)) held.delete(key);
  }
  return { section: withOwnedRows(withHeldRows(section, held), { hasTables: true }), rows };
}
