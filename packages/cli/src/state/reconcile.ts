import { messageOf } from "@quern/core/errors";
import type {
  RecordAddress,
  RecordData,
  RowChange,
  RowPage,
  StateStore,
  StateWriteResult,
  StoredRow,
} from "@quern/core/stores";
import type { ArchivedRecord } from "./archive.ts";
import { RowBatch } from "./row-batch.ts";
import { pageOfRows, subjectOf } from "./rows.ts";
import { isSameData, isUnfinished, UNFINISHED } from "./unfinished.ts";

export type Outcome = "written" | "unchanged" | "differing";
type Rows = Iterable<StoredRow> | AsyncIterable<StoredRow>;

export function writeFailure({ grainType, key }: RecordAddress, error: unknown): Error {
  return new Error(`${grainType}/${key} could not be written: ${messageOf(error)} Running the import again is safe.`);
}

/** A stored record, whose etag follows the import's own writes. */
class Target {
  readonly #store: StateStore;
  readonly #address: RecordAddress;
  #etag: string | undefined;

  constructor(store: StateStore, address: RecordAddress, etag: string | undefined) {
    this.#store = store;
    this.#address = address;
    this.#etag = etag;
  }

  async *rows(): AsyncGenerator<StoredRow, undefined> {
    const { rows } = this.#store;
    if (rows === undefined) return;
    let page: RowPage | undefined;
    do {
      page = await pageOfRows(rows, this.#address, page);
      if (page.etag !== this.#etag) throw this.#changed();
      yield* page.rows;
    } while (page.mayHaveMore && page.rows.length > 0);
  }

  async put(data: RecordData, rows: readonly RowChange[]): Promise<void> {
    const address = this.#address;
    const [result] = (await this.#store.write([
      { address, expectedEtag: this.#etag, change: { is: "put", data }, ...(rows.length > 0 && { rows }) },
    ])) as [StateWriteResult];
    if (result.is === "failed") throw writeFailure(address, result.error);
    if (result.is === "conflict") throw this.#changed();
    this.#etag = result.etag;
  }

  #changed(): Error {
    return new Error(
      `${subjectOf(this.#address)} was changed while it was imported. Stop the silos and any other import, and run ` +
        "this one again.",
    );
  }
}

/** What turns the stored rows into the wanted ones. Both are in key order, and no change is ahead of what was read. */
async function* differences(stored: AsyncGenerator<StoredRow, undefined>, wanted: Rows): AsyncGenerator<RowChange> {
  const next = async (): Promise<StoredRow | undefined> => (await stored.next()).value;
  let old = await next();
  for await (const row of wanted) {
    for (; old !== undefined && Buffer.compare(old.key, row.key) < 0; old = await next())
      yield { key: old.key, data: undefined };
    if (old === undefined || Buffer.compare(old.key, row.key) > 0) yield row;
    else {
      if (typeof old.data !== typeof row.data || !isSameData(old.data, row.data)) yield row;
      old = await next();
    }
  }
  for (; old !== undefined; old = await next()) yield { key: old.key, data: undefined };
}

/**
 * Makes a stored record and its rows those of the archive. If that takes several writes, all but the last store
 * `UNFINISHED` as the record, which any later import may replace.
 */
export async function reconcile(
  store: StateStore,
  { address, data }: ArchivedRecord,
  rows: Rows,
  overwrites: boolean,
): Promise<Outcome> {
  const found = await store.read(address);
  const hasSameData = found?.data !== undefined && isSameData(found.data, data);
  const mayWrite = overwrites || found?.data === undefined || isUnfinished(found.data);
  if (!hasSameData && !mayWrite) return "differing";
  const target = new Target(store, address, found?.etag);
  const limits = store.rows?.limits;
  let batch = new RowBatch();
  const writeBatch = async (): Promise<void> => {
    await target.put(UNFINISHED, batch.changes);
    batch = new RowBatch();
  };
  for await (const change of differences(target.rows(), rows)) {
    if (!mayWrite) return "differing";
    if (limits && !batch.fits(limits, UNFINISHED, change)) await writeBatch();
    batch.add(change);
  }
  if (batch.changes.length === 0) {
    if (hasSameData) return "unchanged";
  } else if (limits && !batch.fits(limits, data)) await writeBatch();
  await target.put(data, batch.changes);
  return "written";
}
