import { askWithin, type Clock, type Deferred, deferred, withDeadline } from "@quern/core/environment";
import { OverloadedError, StorageError } from "@quern/core/errors";
import type { RecordAddress, StateStore, StateWrite, StateWriteResult } from "@quern/core/stores";

/** Asked just before a write leaves. An `ActivationHost` is one. */
export interface WriteGate {
  clearToWrite(): Promise<void> | undefined;
}

export interface BatcherOptions {
  readonly name: string;
  readonly store: StateStore;
  readonly clock: Clock;
  readonly timeoutMs: number;
  /** How many writes may be unfinished at once; default 65,536. */
  readonly maxPendingWrites?: number | undefined;
}

interface Waiting extends Deferred<StateWriteResult> {
  readonly write: StateWrite;
  readonly gate: WriteGate | undefined;
  readonly size: number;
  readonly leaveBy: number;
}

const MAX_PENDING_BYTES = 256 * 1024 * 1024;
/** A batch is closed once it has this much, so that its round trip stays well within the deadline. */
const FULL_BATCH_BYTES = 4 * 1024 * 1024;
/** Few, so that batches grow under load; more than one, so that a slow commit does not hold up everybody. */
const BATCHES_IN_FLIGHT = 4;
const SINGLE_WRITES_IN_FLIGHT = 64;
/** What a row costs a store beside its bytes, so that a batch of many small ones is closed too. */
const ROW_BYTES = 256;

function idOf({ grainType, key, name }: RecordAddress): string {
  return `${grainType}\0${key}\0${name}`;
}

function sizeOf({ change, rows }: StateWrite): number {
  let size = change.is === "put" ? change.data.length : 0;
  if (rows !== undefined) for (const { key, data } of rows) size += ROW_BYTES + key.length + (data?.length ?? 0);
  return size;
}

/** Lets the writes that wait together share one call of the store. */
export class WriteBatcher {
  readonly #options: BatcherOptions;
  #queue: Waiting[] = [];
  #head = 0;
  #freeSlots: number;
  #isScheduled = false;
  #pendingCount = 0;
  #pendingBytes = 0;
  #drained: Deferred<void> | undefined;

  constructor(options: BatcherOptions) {
    this.#options = options;
    this.#freeSlots = options.store.maxBatch > 1 ? BATCHES_IN_FLIGHT : SINGLE_WRITES_IN_FLIGHT;
  }

  /** Rejects only if the write never left. It waits at most `timeoutMs` to leave, and as long for the store. */
  write(write: StateWrite, gate: WriteGate | undefined): Promise<StateWriteResult> {
    const { name, clock, timeoutMs, maxPendingWrites = 65_536 } = this.#options;
    if (this.#pendingCount >= maxPendingWrites || this.#pendingBytes >= MAX_PENDING_BYTES) {
      return Promise.reject(
        new OverloadedError(
          `The storage provider "${name}" has ${this.#pendingCount} unfinished writes, and takes no more. ` +
            `Nothing was written. Try again after a pause.`,
        ),
      );
    }
    const size = sizeOf(write);
    const { promise, resolve, reject } = deferred<StateWriteResult>();
    this.#pendingCount++;
    this.#pendingBytes += size;
    this.#enqueue({ promise, resolve, reject, write, gate, size, leaveBy: clock.now() + timeoutMs });
    return promise;
  }

  /** Resolves once no write is unfinished. */
  drain(): Promise<void> {
    if (this.#pendingCount === 0) return Promise.resolve();
    this.#drained ??= deferred();
    return this.#drained.promise;
  }

  #enqueue(waiting: Waiting): void {
    this.#queue.push(waiting);
    this.#schedule();
  }

  #schedule(): void {
    if (this.#isScheduled || this.#freeSlots === 0 || this.#head === this.#queue.length) return;
    this.#isScheduled = true;
    this.#options.clock.defer(() => {
      this.#isScheduled = false;
      this.#flush();
    });
  }

  #flush(): void {
    while (this.#freeSlots > 0 && this.#head < this.#queue.length) {
      const batch = this.#takeBatch();
      if (batch.length > 0) void this.#send(batch);
    }
    if (2 * this.#head >= this.#queue.length) {
      this.#queue = this.#queue.slice(this.#head);
      this.#head = 0;
    }
  }

  #takeBatch(): Waiting[] {
    const { store, clock } = this.#options;
    const now = clock.now();
    const batch = new Map<string, Waiting>();
    let bytes = 0;
    while (this.#head < this.#queue.length && batch.size < store.maxBatch && bytes < FULL_BATCH_BYTES) {
      const waiting = this.#queue[this.#head] as Waiting;
      const id = idOf(waiting.write.address);
      if (batch.has(id)) break;
      this.#head++;
      if (!this.#mayLeave(waiting, now)) continue;
      batch.set(id, waiting);
      bytes += waiting.size;
    }
    return [...batch.values()];
  }

  /** If not, the write has been refused, or will be queued again when its gate opens. */
  #mayLeave(waiting: Waiting, now: number): boolean {
    try {
      if (now > waiting.leaveBy) throw this.#neverLeft("the writes before it");
      const closed = waiting.gate?.clearToWrite();
      if (closed === undefined) return true;
      withDeadline(this.#options.clock, waiting.leaveBy - now, closed, () => this.#neverLeft("the silo's lease")).then(
        () => this.#enqueue(waiting),
        (error: unknown) => this.#refuse(waiting, error),
      );
    } catch (error) {
      this.#refuse(waiting, error);
    }
    return false;
  }

  #neverLeft(obstacle: string): StorageError {
    const { name, timeoutMs } = this.#options;
    return new StorageError(
      `A write to the storage provider "${name}" waited ${timeoutMs} ms for ${obstacle}. Nothing was written.`,
    );
  }

  async #send(batch: readonly Waiting[]): Promise<void> {
    const { store, clock, timeoutMs } = this.#options;
    this.#freeSlots--;
    let results: readonly StateWriteResult[];
    try {
      results = await askWithin(clock, timeoutMs, () => store.write(batch.map(({ write }) => write)));
      if (results.length !== batch.length) throw new Error(`${results.length} results for ${batch.length} writes`);
    } catch (error) {
      results = batch.map(() => ({ is: "failed", error }));
    }
    this.#freeSlots++;
    for (const [index, waiting] of batch.entries()) {
      waiting.resolve(results[index] as StateWriteResult);
      this.#release(waiting);
    }
    this.#schedule();
  }

  #refuse(waiting: Waiting, error: unknown): void {
    waiting.reject(error);
    this.#release(waiting);
  }

  #release({ size }: Waiting): void {
    this.#pendingBytes -= size;
    if (--this.#pendingCount > 0) return;
    this.#drained?.resolve();
    this.#drained = undefined;
  }
}
