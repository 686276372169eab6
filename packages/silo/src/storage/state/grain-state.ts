import type { Wire } from "@quern/core/codec";
import { type Deferred, deferred } from "@quern/core/environment";
import { ConfigError } from "@quern/core/errors";
import type { DecodedRecord, Outbox, StateDefinition } from "@quern/core/state";
import type { RecordAddress, RecordData, StateWrite } from "@quern/core/stores";
import type { ActivationHost, ActivationPart, Parcel } from "../../grains/parts/index.ts";
import type { SectionKeeper, StateRecord } from "./state-record.ts";
import { recordLabel, type StorageProvider } from "./storage-provider.ts";

/** Every write and clear that waits becomes one: the last one's change holds the effects of the others. */
interface QueuedWrite {
  change: StateWrite["change"];
  exists: boolean;
  runtime: Wire;
  readonly done: Deferred<void>;
}

/** Exists only while the state is using its store, one operation at a time. */
interface Work {
  write: QueuedWrite | undefined;
  read: Deferred<void> | undefined;
  idle: Deferred<void> | undefined;
}

interface PackedState {
  readonly data: RecordData;
  readonly exists: boolean;
  readonly etag: string | undefined;
}

const UNREAD = Symbol("unread");

/** A grain that does not await a write must not end the process when that write fails. */
function quiet(): Deferred<void> {
  const done = deferred();
  done.promise.catch(() => {});
  return done;
}

class GrainState<T> implements StateRecord<T>, ActivationPart {
  readonly host: ActivationHost;
  readonly #keeper: SectionKeeper | undefined;
  readonly #provider: StorageProvider;
  readonly #definition: StateDefinition<T>;
  #value: T | typeof UNREAD = UNREAD;
  #exists = false;
  /** The condition of the next write. A tombstone has one too. */
  #etag: string | undefined;
  #runtime: Wire;
  /** The latest write was refused before it was queued, so the success of an earlier one settles no doubt. */
  #wasRefused = false;
  #work: Work | undefined;
  /** The last record that was read or written, kept while it has a runtime section that may be rewritten alone. */
  #lastData: RecordData | undefined;

  constructor(
    host: ActivationHost,
    provider: StorageProvider,
    definition: StateDefinition<T>,
    keeper: SectionKeeper | undefined,
  ) {
    this.host = host;
    this.#keeper = keeper;
    this.#provider = provider;
    this.#definition = definition;
  }

  get value(): T {
    this.#checkRead();
    return this.#value as T;
  }

  set value(value: T) {
    this.#checkRead();
    this.#value = value;
  }

  get exists(): boolean {
    this.#checkRead();
    return this.#exists;
  }

  get etag(): string | undefined {
    return this.exists ? this.#etag : undefined;
  }

  read(): Promise<void> {
    const done = this.#work?.read ?? quiet();
    this.#submit((work) => (work.read = done));
    return done.promise;
  }

  write(): Promise<void> {
    return this.#change(true, () => ({ is: "put", data: this.#encode(this.#value, this.#runtime) }));
  }

  clear(): Promise<void> {
    return this.#change(false, () => {
      this.#value = this.#definition.initial();
      if (this.#runtime === undefined) return this.#provider.removal;
      return { is: "put", data: this.#provider.records.encodeWithoutValue(this.#runtime) };
    });
  }

  async commit<Result>(change: (value: T, outbox: Outbox) => Result): Promise<Result> {
    if (this.#keeper === undefined) throw new ConfigError("This state cannot commit.");
    return this.#keeper.commit(this, change);
  }

  get section(): Wire {
    return this.#runtime;
  }

  get isBusy(): boolean {
    return this.#work !== undefined;
  }

  encodeValue(value: T): RecordData {
    return this.#encode(value, undefined);
  }

  decodeValue(data: RecordData): T {
    return this.#decode(data).value;
  }

  replace(value: T, section: Wire): Promise<void> {
    this.#checkRead();
    const data = this.#encode(value, section);
    this.#value = value;
    this.#runtime = section;
    return this.#change(true, () => ({ is: "put", data }));
  }

  replaceSection(section: Wire): Promise<void> {
    this.#checkRead();
    const stored = this.#lastData === undefined ? undefined : this.#decode(this.#lastData);
    const { exists, value } = stored ?? { exists: this.#work?.write?.exists ?? this.#exists, value: this.#value as T };
    const data = exists ? this.#encode(value, section) : this.#provider.records.encodeWithoutValue(section);
    this.#runtime = section;
    return this.#change(exists, () => ({ is: "put", data }));
  }

  load(parcel: Parcel | undefined): Promise<void> | undefined {
    const packed = parcel?.[this.#parcelName] as PackedState | undefined;
    if (packed === undefined) return this.read();
    const record = this.#decode(packed.data);
    // What was packed may hold changes that were never written, and a rewrite of the section must not store those.
    if (record.runtime !== undefined) return this.read();
    this.#value = record.value;
    this.#exists = packed.exists;
    this.#etag = packed.etag;
    return undefined;
  }

  pack(parcel: Parcel): void {
    if (this.#value === UNREAD) return;
    parcel[this.#parcelName] = {
      data: this.#encode(this.#value, this.#runtime),
      exists: this.#exists,
      etag: this.#etag,
    } satisfies PackedState;
  }

  finish(): Promise<void> | undefined {
    if (this.#work === undefined) return undefined;
    this.#work.idle ??= deferred();
    return this.#work.idle.promise;
  }

  /** Whether this is the record that the arguments name. */
  isOpenAs(
    provider: StorageProvider,
    { name, version }: StateDefinition<unknown>,
    keeper: SectionKeeper | undefined,
  ): boolean {
    if (provider !== this.#provider || name !== this.#definition.name) return false;
    if (keeper !== this.#keeper) {
      throw new ConfigError(
        `${recordLabel(this.#address())} is opened both as a state and as a transactional one. Use one.`,
      );
    }
    if (version === this.#definition.version) return true;
    throw new ConfigError(
      `${recordLabel(this.#address())} is opened at both version ${this.#definition.version} and ${version}. ` +
        `Use the definition that the last migrate() gave.`,
    );
  }

  get #parcelName(): string {
    return `state ${this.#provider.name} ${this.#definition.name}`;
  }

  #decode(data: RecordData): DecodedRecord<T> {
    return this.#provider.records.decode(data, this.#definition, () => recordLabel(this.#address()));
  }

  #encode(value: unknown, section: Wire): RecordData {
    const { version, name } = this.#definition;
    return this.#provider.records.encode(version, value, `${name}.value`, section);
  }

  #address(): RecordAddress {
    return this.#provider.address(this.host.grainType, this.host.encodedKey, this.#definition.name);
  }

  #checkRead(): void {
    if (this.#value !== UNREAD) return;
    const remedy = this.host.isConstructing
      ? "It is loaded after the constructor: use it in onActivate or in a method."
      : "Open it in a field or the constructor, which loads it before onActivate, or await its read() first.";
    throw new ConfigError(`${recordLabel(this.#address())} is used before it has been read. ${remedy}`);
  }

  #change(exists: boolean, capture: () => StateWrite["change"]): Promise<void> {
    let change: StateWrite["change"];
    try {
      this.#checkRead();
      change = capture();
    } catch (error) {
      const refused = quiet();
      this.#wasRefused = true;
      this.#fail(refused, error);
      return refused.promise;
    }
    this.#wasRefused = false;
    this.#lastData = this.#runtime !== undefined && change.is === "put" ? change.data : undefined;
    const done = this.#work?.write?.done ?? quiet();
    this.#submit((work) => {
      work.write = { change, exists, runtime: this.#runtime, done };
      if (work.read !== undefined) this.#overtake(work.read, done);
      work.read = undefined;
    });
    return done.promise;
  }

  /**
   * A write that follows an unfinished read holds a value from before that read, and must not get the read's etag.
   * If it succeeds, the state is current without the read.
   */
  #overtake(read: Deferred<void>, write: Deferred<void>): void {
    write.promise.catch(() => this.read()).then(read.resolve, read.reject);
  }

  #submit(add: (work: Work) => void): void {
    if (this.#work !== undefined) return add(this.#work);
    this.#work = { write: undefined, read: undefined, idle: undefined };
    add(this.#work);
    void this.#run(this.#work);
  }

  async #run(work: Work): Promise<void> {
    for (;;) {
      const { write, read } = work;
      if (write !== undefined) {
        work.write = undefined;
        await this.#store(write);
      } else if (read !== undefined) {
        work.read = undefined;
        await this.#fetch(read, work);
      } else break;
    }
    this.#work = undefined;
    work.idle?.resolve();
  }

  async #store({ change, exists, runtime, done }: QueuedWrite): Promise<void> {
    try {
      const write = { address: this.#address(), expectedEtag: this.#etag, change };
      this.#etag = await this.#provider.write(write, this.host);
      this.#exists = exists;
      this.host.setInDoubt(this, this.#wasRefused);
      if (runtime !== undefined) this.#keeper?.onDurable(this, runtime);
      done.resolve();
    } catch (error) {
      this.#fail(done, error);
    }
  }

  async #fetch(done: Deferred<void>, work: Work): Promise<void> {
    try {
      const stored = await this.#provider.read(this.#address());
      if (work.write !== undefined) return this.#overtake(done, work.write.done);
      const record =
        stored?.data === undefined
          ? { exists: false, value: this.#definition.initial(), runtime: undefined }
          : this.#decode(stored.data);
      this.#value = record.value;
      this.#exists = record.exists;
      this.#runtime = record.runtime;
      this.#etag = stored?.etag;
      this.#wasRefused = false;
      this.#lastData = record.runtime === undefined ? undefined : stored?.data;
      this.host.setInDoubt(this, false);
      if (record.runtime !== undefined) this.#keeper?.onDurable(this, record.runtime);
      done.resolve();
    } catch (error) {
      done.reject(error);
    }
  }

  #fail(done: Deferred<void>, error: unknown): void {
    if (this.#value !== UNREAD) this.host.setInDoubt(this, true);
    done.reject(error);
    this.host.log.warn({ err: error, state: this.#definition.name }, "A write of state failed");
  }
}

/** The activation's one copy of a record. One that is opened in the constructor is loaded before `onActivate`. */
export function openState<T>(
  host: ActivationHost,
  provider: StorageProvider,
  definition: StateDefinition<T>,
  keeper?: SectionKeeper,
): StateRecord<T> {
  if (typeof definition?.upgrade !== "function") {
    throw new ConfigError('context.state takes the result of defineState, as in defineState("total", () => 0).');
  }
  for (const part of host.parts) {
    if (part instanceof GrainState && part.isOpenAs(provider, definition, keeper)) return part as GrainState<T>;
  }
  const state = new GrainState(host, provider, definition, keeper);
  host.attach(state);
  return state;
}
