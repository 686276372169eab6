import type { Codec } from "@quern/core/codec";
import { grainLabel } from "@quern/core/contracts";
import { askStore, type Logger } from "@quern/core/environment";
import {
  InconsistentStateError,
  InvalidArgumentError,
  messageOf,
  RecordTooLargeError,
  StorageError,
} from "@quern/core/errors";
import { RecordCodec } from "@quern/core/state";
import type {
  KeyPage,
  RecordAddress,
  RowLimits,
  RowStore,
  StateWrite,
  StorageOptions,
  StoredState,
} from "@quern/core/stores";
import { type BatcherOptions, WriteBatcher, type WriteGate } from "./write-batcher.ts";

export interface StorageProviderOptions extends BatcherOptions {
  readonly storage?: StorageOptions | undefined;
  readonly serviceId: string;
  readonly codec: Codec;
  readonly log: Logger;
}

export interface PageOptions {
  /** The `next` of the page before. */
  readonly cursor?: string | undefined;
  /** From 1 to 1,000; default 100. */
  readonly limit?: number | undefined;
}

const LARGEST_PAGE = 1000;
/** The smallest limit among the back ends that come with Quern. */
const ASSUMED_RECORD_BYTES = 396 * 1024;

/** Names a record at the start of a sentence. */
export function recordLabel({ grainType, key, name }: RecordAddress): string {
  return `The state "${name}" of ${grainLabel(grainType, key)}`;
}

/** A named state store as a silo uses it: with deadlines, shared commits, a record format and the runtime's errors. */
export class StorageProvider {
  readonly name: string;
  readonly records: RecordCodec;
  /** The change that clears a record. */
  readonly removal: StateWrite["change"];
  /** Undefined if the store has no rows. */
  readonly rowLimits: RowLimits | undefined;
  /** The largest record, as far as it is known. */
  readonly recordBytes: number;
  /** Telemetry wraps each read and write in this. */
  observe: <T>(operation: string, address: RecordAddress, work: () => Promise<T>) => Promise<T> = (
    _operation,
    _address,
    work,
  ) => work();
  readonly #options: StorageProviderOptions;
  readonly #batcher: WriteBatcher;
  #forRuntime: StorageProvider | undefined;

  constructor(options: StorageProviderOptions, batcher: WriteBatcher = new WriteBatcher(options)) {
    this.name = options.name;
    this.records = new RecordCodec(options.codec, options.storage);
    this.removal = { is: options.storage?.onClear ?? "tombstone" };
    this.rowLimits = options.store.rows?.limits;
    this.recordBytes = options.store.maxRecordBytes ?? ASSUMED_RECORD_BYTES;
    this.#options = options;
    this.#batcher = batcher;
  }

  /** The same store for the runtime's own records, which an application's format may not be able to encode. */
  get forRuntime(): StorageProvider {
    const { storage } = this.#options;
    if (typeof storage?.format !== "object") return this;
    if (this.#forRuntime !== undefined) return this.#forRuntime;
    const readFormats = [storage.format, ...(storage.readFormats ?? [])];
    const plain = new StorageProvider(
      { ...this.#options, storage: { ...storage, format: "binary", readFormats } },
      this.#batcher,
    );
    plain.observe = (operation, address, work) => this.observe(operation, address, work);
    return (this.#forRuntime = plain);
  }

  address(grainType: string, key: string, name: string): RecordAddress {
    return { serviceId: this.#options.serviceId, grainType, key, name };
  }

  read(address: RecordAddress): Promise<StoredState | undefined> {
    const failure = (): string => `${recordLabel(address)} could not be read`;
    return this.observe("read", address, () => this.#ask(() => this.#options.store.read(address), failure));
  }

  /** Only for a store that has rows. */
  readRows<T>(address: RecordAddress, read: (rows: RowStore, address: RecordAddress) => Promise<T>): Promise<T> {
    const failure = (): string => `${recordLabel(address)} has rows that could not be read`;
    const work = (): Promise<T> => read(this.#options.store.rows as RowStore, address);
    return this.observe("read", address, () => this.#ask(work, failure));
  }

  /**
   * Gives the new etag once the change is durable. After a `StorageError` whose outcome is "unknown" the change may
   * have landed, or may land yet; after any other error it has not.
   */
  write(write: StateWrite, gate?: WriteGate): Promise<string | undefined> {
    return this.observe("write", write.address, () => this.#write(write, gate));
  }

  async #write(write: StateWrite, gate: WriteGate | undefined): Promise<string | undefined> {
    const result = await this.#batcher.write(write, gate);
    if (result.is === "written") return result.etag;
    const subject = recordLabel(write.address);
    if (result.is === "conflict") {
      throw new InconsistentStateError(
        `${subject} has changed in the storage provider "${this.name}" since it was read, so it was not written. ` +
          `Read it again, or repeat the call.`,
        { storedEtag: result.storedEtag, currentEtag: write.expectedEtag },
      );
    }
    if (result.error instanceof RecordTooLargeError) throw result.error;
    throw new StorageError(
      `${subject} may or may not have been written to the storage provider "${this.name}": ${messageOf(result.error)}`,
      { cause: result.error, outcome: "unknown" },
    );
  }

  /** One page of the records of a grain type, with encoded keys. */
  async listKeys(grainType: string, { cursor, limit = 100 }: PageOptions = {}): Promise<KeyPage> {
    if (!Number.isInteger(limit) || limit < 1 || limit > LARGEST_PAGE) {
      throw new InvalidArgumentError(`A page's limit must be a whole number from 1 to ${LARGEST_PAGE}, not ${limit}.`);
    }
    const { store, serviceId } = this.#options;
    return this.#ask(
      () => store.list({ serviceId, grainType, cursor, limit }),
      () => `The keys of "${grainType}" could not be listed`,
    );
  }

  grainTypes(): Promise<string[]> {
    const { store, serviceId } = this.#options;
    return this.#ask(
      () => store.grainTypes(serviceId),
      () => "The grain types could not be listed",
    );
  }

  /** Resolves once every write has finished or passed its deadline. Call it before closing the store. */
  drain(): Promise<void> {
    return this.#batcher.drain();
  }

  #ask<T>(work: () => Promise<T>, what: () => string): Promise<T> {
    const { clock, timeoutMs, log } = this.#options;
    const failure = (err: unknown): string => {
      log.debug({ err, provider: this.name }, what());
      return `${what()} from the storage provider "${this.name}"`;
    };
    return askStore({ clock, timeoutMs, failure }, work);
  }
}
