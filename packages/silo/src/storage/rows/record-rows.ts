import { currentScope } from "@quern/core/calls";
import type { FoundRows, RecordData, RowPage, RowRange } from "@quern/core/stores";
import type { PendingRow, RowChanges } from "./row-changes.ts";
import { type KeyRange, keyAfter, keyBytes, keyOfBytes, type RowKey } from "./row-keys.ts";

/** What the rows need of their record. */
export interface RowOwner {
  /** The etag of the last read or write. */
  readonly storedEtag: string | undefined;
  /** Rows that the record itself holds, on a back end that has none. They hide the store's. */
  readonly heldRows: RowChanges | undefined;
  /** Undefined if the store can have no row under this key's first byte. */
  getRows(key: RowKey): Promise<FoundRows> | undefined;
  rangeOfRows(from: RowKey, range: RowRange): Promise<RowPage> | undefined;
  /** The write that the store is working on. It never rejects. */
  readonly writing: Promise<void> | undefined;
  /** Somebody else has written the record. Gives the error to throw. */
  onOvertaken(storedEtag: string | undefined): Error;
}

export interface RowQuery extends KeyRange {
  readonly reverse?: boolean;
  readonly limit: number;
  /** A page may end early once it has this much. */
  readonly enoughBytes: number;
}

export interface Row {
  readonly key: RowKey;
  readonly data: RecordData;
}

export interface Page {
  readonly rows: Row[];
  /** The range has nothing after these. */
  readonly isLast: boolean;
}

interface StagedRow extends PendingRow {
  /** The headers of the request that staged it. */
  readonly request: object | undefined;
  /** What another request had staged there. */
  readonly hidden: StagedRow | undefined;
}

interface Reader {
  /** How many writes had ended when it began. */
  readonly since: number;
  /** Those that the record has had in this activation while the read was open. */
  readonly etags: (string | undefined)[];
}

const LARGEST_PAGE = 1000;

/** One record's rows as its activation sees them: the store's, under the changes that have not reached it yet. */
export class RecordRows {
  /** The grain's changes to its tables, which wait for its next write. */
  readonly staged: Map<RowKey, StagedRow> = new Map();
  readonly #owner: RowOwner;
  /** Changes stay here until every read that may have missed them in the store has ended. */
  readonly #sent = new Map<RowKey, PendingRow>();
  readonly #written: RowChanges[] = [];
  readonly #readers = new Set<Reader>();
  #writes = 0;
  /** What the running function of a commit has replaced. */
  #replaced: Map<RowKey, StagedRow | undefined> | undefined;

  constructor(owner: RowOwner) {
    this.#owner = owner;
  }

  stage(key: RowKey, data: RecordData | undefined): void {
    if (this.#replaced?.has(key) === false) this.#replaced.set(key, this.staged.get(key));
    const request = currentScope()?.turn?.headers;
    const earlier = this.staged.get(key);
    this.staged.set(key, {
      data,
      request,
      hidden: earlier?.request === request ? earlier?.hidden : earlier && { ...earlier, hidden: undefined },
    });
  }

  /** Takes back what the running request has staged. */
  dropOwnStaged(): void {
    const request = currentScope()?.turn?.headers;
    for (const [key, row] of this.staged) {
      if (row.request !== request) continue;
      if (row.hidden === undefined) this.staged.delete(key);
      else this.staged.set(key, row.hidden);
    }
  }

  /** Takes back what `work` has staged, if it throws. */
  undoing<Result>(work: () => Result): Result {
    const replaced = (this.#replaced = new Map<RowKey, StagedRow | undefined>());
    try {
      return work();
    } catch (error) {
      for (const [key, row] of replaced) {
        if (row === undefined) this.staged.delete(key);
        else this.staged.set(key, row);
      }
      throw error;
    } finally {
      this.#replaced = undefined;
    }
  }

  noteQueued(changes: RowChanges): void {
    for (const [key, row] of changes) this.#sent.set(key, row);
  }

  noteWritten(changes: RowChanges | undefined, etag: string | undefined): void {
    for (const { etags } of this.#readers) etags.push(etag);
    if (changes === undefined) return;
    this.#writes++;
    this.#written.push(changes);
    this.#forgetWritten();
  }

  /** The record has been read again, and what was not written never will be. */
  dropUnwritten(): void {
    this.staged.clear();
    this.#sent.clear();
  }

  /** `use` gets the row as it is at that instant. */
  async get<Result>(key: RowKey, use: (data: RecordData | undefined) => Result): Promise<Result> {
    const known = this.#known(key);
    const finding = known === undefined ? this.#owner.getRows(key) : undefined;
    if (finding === undefined) return use(known?.data);
    const reader = this.#open();
    try {
      const { etag, data } = await finding;
      if (!reader.etags.includes(etag)) await this.#confirm(reader, etag);
      const changed = this.#known(key);
      return use(changed === undefined ? data[0] : changed.data);
    } finally {
      this.#close(reader);
    }
  }

  /** `use` gets the page as it is at that instant. */
  async range<Result>(query: RowQuery, use: (page: Page) => Result): Promise<Result> {
    const { reverse = false, limit, enoughBytes } = query;
    const stored = new Map<RowKey, PendingRow>();
    const reader = this.#open();
    let { from, to } = query;
    let bytes = 0;
    try {
      for (let wanted = limit; ; ) {
        const range = { from: keyBytes(from), to: keyBytes(to), reverse, limit: Math.min(wanted, LARGEST_PAGE) };
        const reading = from < to ? this.#owner.rangeOfRows(from, range) : undefined;
        const page = reading && (await reading);
        if (page !== undefined && !reader.etags.includes(page.etag)) await this.#confirm(reader, page.etag);
        for (const { key, data } of page?.rows ?? []) {
          const rowKey = keyOfBytes(key);
          stored.set(rowKey, { data });
          bytes += data.length;
          if (reverse) to = rowKey;
          else from = keyAfter(rowKey);
        }
        const isLast = !page?.mayHaveMore;
        wanted = limit - stored.size;
        if (!isLast && wanted > 0 && bytes < enoughBytes) continue;
        const covered = isLast ? query : reverse ? { from: to, to: query.to } : { from: query.from, to: from };
        const rows = this.#merge(stored, covered, reverse);
        if (isLast || rows.length >= limit || (rows.length > 0 && bytes >= enoughBytes))
          return use({ rows: rows.slice(0, limit), isLast: isLast && rows.length <= limit });
        // Unwritten deletes have taken some, and may take as many of the next.
        wanted = limit + stored.size - rows.length;
      }
    } finally {
      this.#close(reader);
    }
  }

  #known(key: RowKey): PendingRow | undefined {
    return this.staged.get(key) ?? this.#owner.heldRows?.get(key) ?? this.#sent.get(key);
  }

  #merge(stored: RowChanges, { from, to }: KeyRange, reverse: boolean): Row[] {
    const all = new Map(stored);
    for (const layer of [this.#sent, this.#owner.heldRows ?? [], this.staged]) {
      for (const [key, row] of layer) if (key >= from && key < to) all.set(key, row);
    }
    const rows: Row[] = [];
    for (const [key, { data }] of all) if (data !== undefined) rows.push({ key, data });
    return rows.sort((a, b) => (a.key < b.key === reverse ? 1 : -1));
  }

  /** The store may have answered the read before it answered the write. */
  async #confirm(reader: Reader, etag: string | undefined): Promise<void> {
    await this.#owner.writing;
    if (!reader.etags.includes(etag) && etag !== this.#owner.storedEtag) throw this.#owner.onOvertaken(etag);
  }

  #open(): Reader {
    const reader = { since: this.#writes, etags: [this.#owner.storedEtag] };
    this.#readers.add(reader);
    return reader;
  }

  #close(reader: Reader): void {
    this.#readers.delete(reader);
    this.#forgetWritten();
  }

  #forgetWritten(): void {
    const [oldest] = this.#readers;
    const needed = oldest === undefined ? 0 : this.#writes - oldest.since;
    for (const changes of this.#written.splice(0, this.#written.length - needed)) {
      for (const [key, row] of changes) if (this.#sent.get(key) === row) this.#sent.delete(key);
    }
  }
}
