import { statSync } from "node:fs";
import type { RecordAddress, StateStore, StateWrite, StoredRow } from "@quern/core/stores";
import { Mistake, progress } from "../terminal/index.ts";
import { type ArchivedRecord, type ArchiveEntry, readArchive } from "./archive.ts";
import { reconcile, writeFailure } from "./reconcile.ts";
import { BATCH_BYTES, RowBatch } from "./row-batch.ts";
import { subjectOf } from "./rows.ts";
import type { Stored } from "./stored.ts";
import { UNFINISHED } from "./unfinished.ts";

const BATCH_RECORDS = 256;
const BATCH_ROWS = 10_000;
/** Each may hold a page of stored rows. */
const RECONCILED_AT_ONCE = 32;

export interface ImportCounts {
  written: number;
  unchanged: number;
  /** They hold something else, and were left alone. */
  differing: number;
}

/** A record with all of its rows, which one write can carry. */
interface SmallRecord extends ArchivedRecord {
  readonly rows: readonly StoredRow[];
}

/** Why the store cannot take an entry, if it cannot. */
function obstacleTo(entry: ArchiveEntry, { rows, maxRecordBytes }: StateStore): string | undefined {
  const over = (what: string, bytes: number, limit: number = Infinity): string | undefined =>
    bytes > limit ? `${what} ${bytes} bytes, and this back end takes ${limit}` : undefined;
  const bytes = Buffer.byteLength(entry.data);
  if (entry.is === "record") return over("has", bytes, maxRecordBytes);
  if (rows === undefined) return "owns rows, which this back end cannot keep";
  const { maxKeyBytes, maxRowBytes, maxWriteBytes } = rows.limits;
  return (
    over("has a row's key of", entry.key.length, maxKeyBytes) ??
    over("has a row of", bytes, Math.min(maxRowBytes, maxWriteBytes - entry.key.length - UNFINISHED.length))
  );
}

async function checkArchive({ store, serviceId }: Stored, file: string): Promise<void> {
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw new Mistake(`There is no file ${file}.`);
  let owner: RecordAddress | undefined;
  for await (const entry of readArchive(file, serviceId)) {
    if (entry.is === "record") owner = entry.address;
    const obstacle = obstacleTo(entry, store);
    if (obstacle === undefined) continue;
    throw new Mistake(
      `${subjectOf(owner as RecordAddress)} ${obstacle}. Nothing was imported. Choose another back end, or export ` +
        "the other grain types alone with --type.",
    );
  }
}

function groupsOf<Item>(items: readonly Item[], size: number): Item[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size));
}

/** Most records are new, so all are first written as such, in shared commits. */
async function importBatch(
  store: StateStore,
  batch: readonly SmallRecord[],
  overwrites: boolean,
  counts: ImportCounts,
): Promise<void> {
  async function create(records: readonly SmallRecord[]): Promise<SmallRecord[]> {
    const results = await store.write(
      records.map(
        ({ address, data, rows }): StateWrite => ({
          address,
          expectedEtag: undefined,
          change: { is: "put", data },
          ...(rows.length > 0 && { rows }),
        }),
      ),
    );
    for (const [index, result] of results.entries()) {
      if (result.is === "failed") throw writeFailure((records[index] as SmallRecord).address, result.error);
      if (result.is === "written") counts.written++;
    }
    return records.filter((_, index) => results[index]?.is === "conflict");
  }
  const present = (await Promise.all(groupsOf(batch, store.maxBatch).map(create))).flat();
  for (const group of groupsOf(present, RECONCILED_AT_ONCE)) {
    const outcomes = await Promise.all(group.map((record) => reconcile(store, record, record.rows, overwrites)));
    for (const outcome of outcomes) counts[outcome]++;
  }
}

/** Reads the archive twice: one that is damaged, or does not fit the store, must be refused before anything is written. */
export async function importState(stored: Stored, file: string, overwrites: boolean): Promise<ImportCounts> {
  await checkArchive(stored, file);
  const { store, serviceId } = stored;
  const limits = store.rows?.limits;
  const meter = progress("Imported");
  const counts: ImportCounts = { written: 0, unchanged: 0, differing: 0 };
  const batch = new Map<string, SmallRecord>();
  let [batchBytes, batchRows] = [0, 0];
  async function flush(): Promise<void> {
    await importBatch(store, [...batch.values()], overwrites, counts);
    meter.advance(batch.size);
    batch.clear();
    [batchBytes, batchRows] = [0, 0];
  }

  const entries = readArchive(file, serviceId);
  let entry: ArchiveEntry | undefined;
  const advance = async (): Promise<ArchiveEntry | undefined> =>
    (await entries.next()).value as ArchiveEntry | undefined;
  async function* remainingRows(first: readonly StoredRow[]): AsyncGenerator<StoredRow> {
    yield* first;
    for (; entry?.is === "row"; entry = await advance()) yield entry;
  }
  try {
    for (entry = await advance(); entry !== undefined; ) {
      const record: ArchiveEntry = entry;
      entry = await advance();
      // The rest of a record that was left alone.
      if (record.is === "row") continue;
      const first = new RowBatch<StoredRow>();
      for (; entry?.is === "row" && limits && first.fits(limits, record.data, entry); entry = await advance())
        first.add(entry);
      if (entry?.is === "row") {
        await flush();
        counts[await reconcile(store, record, remainingRows(first.changes), overwrites)]++;
        meter.advance(1);
        continue;
      }
      batch.set(JSON.stringify(record.address), { ...record, rows: first.changes });
      batchBytes += record.data.length + first.bytes;
      batchRows += first.changes.length;
      if (batchBytes >= BATCH_BYTES || batchRows >= BATCH_ROWS || batch.size >= BATCH_RECORDS) await flush();
    }
    await flush();
    return counts;
  } finally {
    meter.finish();
    await entries.return(undefined);
  }
}
