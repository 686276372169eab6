import type { Wire } from "@quern/core/codec";
import { type Deferred, deferred } from "@quern/core/environment";
import type { RecordAddress, StateWrite, StoredState } from "@quern/core/stores";
import type { ActivationHost } from "../../grains/parts/index.ts";
import { excessOf, JoinedChanges, joinChanges, type RowChanges, tooLarge, toStoreChanges } from "../rows/index.ts";
import { recordLabel, type StorageProvider } from "./storage-provider.ts";

export interface RecordWrite {
  /** Undefined stores again whatever is stored. */
  change: StateWrite["change"] | undefined;
  exists: boolean;
  section: Wire;
  rows: RowChanges | undefined;
  /** It holds the value that the grain has now, and not only a new section. */
  hasValue: boolean;
}

interface QueuedWrite extends RecordWrite {
  readonly done: Deferred<void>;
  joined: JoinedChanges | undefined;
}

/** Exists only while the record is using its store, one operation at a time. */
interface Work {
  /** Writes that wait become one, unless their rows are too many: the last one's change holds the others' effects. */
  readonly writes: QueuedWrite[];
  writing: Promise<void> | undefined;
  read: Deferred<void> | undefined;
  idle: Deferred<void> | undefined;
}

/** A grain that does not await a write must not end the process when that write fails. */
export function quiet(): Deferred<void> {
  const done = deferred();
  done.promise.catch(() => {});
  return done;
}

/** Puts one record's reads and writes in order, and keeps its etag. It knows bytes, and no value. */
export abstract class RecordQueue {
  readonly host: ActivationHost;
  readonly provider: StorageProvider;
  readonly name: string;
  /** The condition of the next write. A tombstone has one too. */
  storedEtag: string | undefined = undefined;
  /** This activation's last write succeeded, so no write that timed out before it can still land. */
  hasFencedOthers = false;
  #work: Work | undefined;
  /** The rows of writes that failed. A later write holds their value and section, so it must hold these too. */
  #owed: RowChanges | undefined;

  constructor(host: ActivationHost, provider: StorageProvider, name: string) {
    this.host = host;
    this.provider = provider;
    this.name = name;
  }

  get address(): RecordAddress {
    return this.provider.address(this.host.grainType, this.host.encodedKey, this.name);
  }

  get isBusy(): boolean {
    return this.#work !== undefined;
  }

  get writing(): Promise<void> | undefined {
    return this.#work?.writing;
  }

  read(): Promise<void> {
    const done = this.#work?.read ?? quiet();
    this.#submit((work) => (work.read = done));
    return done.promise;
  }

  finish(): Promise<void> | undefined {
    if (this.#work === undefined) return undefined;
    this.#work.idle ??= deferred();
    return this.#work.idle.promise;
  }

  protected get lastQueued(): RecordWrite | undefined {
    return this.#work?.writes.at(-1);
  }

  protected enqueue(write: RecordWrite): Promise<void> {
    const last = this.#work?.writes.at(-1);
    const isMerged = last !== undefined && this.#merge(last, write);
    const done = isMerged ? last.done : quiet();
    this.#submit((work) => {
      const { change, exists, section, rows, hasValue } = write;
      if (!isMerged) work.writes.push({ change, exists, section, rows, hasValue, done, joined: undefined });
      if (work.read !== undefined) this.#overtake(work.read, done, hasValue);
      work.read = undefined;
    });
    return done.promise;
  }

  /** Gives what must be durable before the write may leave. */
  protected abstract beforeWrite(write: RecordWrite): Promise<void> | undefined;
  protected abstract onWritten(write: RecordWrite): void;
  protected abstract onWriteFailed(error: unknown): void;
  /** It takes the etag, unless it cannot use the record. */
  protected abstract onRead(stored: StoredState | undefined): void;

  #merge(last: QueuedWrite, { change, exists, section, rows, hasValue }: RecordWrite): boolean {
    if (last.rows !== undefined || rows !== undefined) {
      const joined = (last.joined ??= new JoinedChanges(last.rows));
      if (change?.is !== "put" || !joined.add(rows, change.data, this.provider.rowLimits)) return false;
      last.rows = joined.changes;
    }
    last.change = change;
    last.exists = exists;
    last.section = section;
    last.hasValue ||= hasValue;
    return true;
  }

  #excess(change: RecordWrite["change"], rows: RowChanges): string | undefined {
    const { rowLimits } = this.provider;
    return change?.is === "put" && rowLimits ? excessOf(change.data, rows, rowLimits) : "Its rows have no record";
  }

  /**
   * A write that follows an unfinished read holds a value from before that read, and must not get the read's etag.
   * If it stores the grain's value, the state is current without the read.
   */
  #overtake(read: Deferred<void>, write: Deferred<void>, hasValue: boolean): void {
    const again = (): Promise<void> => this.read();
    write.promise.then(hasValue ? undefined : again, again).then(read.resolve, read.reject);
  }

  #submit(add: (work: Work) => void): void {
    if (this.#work !== undefined) return add(this.#work);
    this.#work = { writes: [], writing: undefined, read: undefined, idle: undefined };
    add(this.#work);
    void this.#run(this.#work);
  }

  async #run(work: Work): Promise<void> {
    for (;;) {
      const { read } = work;
      const write = work.writes.shift();
      if (write !== undefined) await (work.writing = this.#store(write));
      else if (read !== undefined) {
        work.read = undefined;
        await this.#fetch(read, work);
      } else break;
    }
    this.#work = undefined;
    work.idle?.resolve();
  }

  async #store(write: QueuedWrite): Promise<void> {
    const { address } = this;
    const rows = (write.rows = joinChanges(this.#owed, write.rows));
    try {
      const excess = this.#owed && rows && this.#excess(write.change, rows);
      if (excess !== undefined) throw tooLarge(recordLabel(address), excess);
      const waiting = this.beforeWrite(write);
      if (waiting !== undefined) await waiting;
      const change = write.change ?? (await this.#unchanged());
      const expectedEtag = this.storedEtag;
      this.storedEtag = await this.provider.write(
        rows === undefined
          ? { address, expectedEtag, change }
          : { address, expectedEtag, change, rows: toStoreChanges(rows) },
        this.host,
      );
      this.#owed = undefined;
      this.hasFencedOthers = true;
      this.onWritten(write);
      write.done.resolve();
    } catch (error) {
      this.#owed = rows;
      this.hasFencedOthers = false;
      this.onWriteFailed(error);
      write.done.reject(error);
    }
  }

  async #unchanged(): Promise<StateWrite["change"]> {
    const data = (await this.provider.read(this.address))?.data;
    return data === undefined ? { is: "tombstone" } : { is: "put", data };
  }

  async #fetch(done: Deferred<void>, work: Work): Promise<void> {
    try {
      const stored = await this.provider.read(this.address);
      const last = work.writes.at(-1);
      if (last !== undefined) return this.#overtake(done, last.done, last.hasValue);
      this.onRead(stored);
      this.#owed = undefined;
      done.resolve();
    } catch (error) {
      done.reject(error);
    }
  }
}
