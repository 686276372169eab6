import type { Wire } from "@quern/core/codec";
import { ConfigError, IdempotencyKeyError } from "@quern/core/errors";
import type {
  CommitOptions,
  DecodedRecord,
  Outbox,
  StateDefinition,
  Table,
  TableDefinition,
  TableKey,
} from "@quern/core/state";
import type { RecordData, StateWrite, StoredState } from "@quern/core/stores";
import type { ActivationHost, ActivationPart, Parcel } from "../../grains/parts/index.ts";
import { joinChanges, type RowChanges, rowSectionOf, sectionData, withoutTables, withStaged } from "../rows/index.ts";
import { quiet, type RecordWrite } from "./record-queue.ts";
import { SectionedRecord } from "./sectioned-record.ts";
import type { SectionKeeper, ShownValue, StateRecord } from "./state-record.ts";
import { recordLabel, type StorageProvider } from "./storage-provider.ts";

interface PackedState {
  readonly data: RecordData;
  readonly exists: boolean;
  readonly etag: string | undefined;
}

const UNREAD = Symbol("unread");

/** One activation's copy of a stored value. */
export class GrainState<T> extends SectionedRecord implements StateRecord<T>, ActivationPart {
  readonly keeper: SectionKeeper | undefined;
  /** Undefined while only the runtime has opened it, to finish what its section holds. */
  definition: StateDefinition<T> | undefined;
  isLoaded = false;
  hasValue = false;
  looks = 0;
  plainWrites = 0;
  lens: (() => ShownValue | undefined) | undefined = undefined;
  #value: T | typeof UNREAD = UNREAD;
  /** The latest write was refused before it was queued, so the success of an earlier one settles no doubt. */
  #wasRefused = false;
  /** The section here may hold more than the stored one, which has the same etag. */
  #hasFailed = false;
  /** The last record that was read or written, kept while it has a runtime section that may be rewritten alone. */
  #lastData: RecordData | undefined;

  constructor(host: ActivationHost, provider: StorageProvider, name: string, keeper: SectionKeeper | undefined) {
    super(host, provider, name);
    this.keeper = keeper;
  }

  get version(): number {
    return this.definition?.version ?? 0;
  }

  get current(): T {
    this.#checkRead();
    return this.#value as T;
  }

  set current(value: T) {
    this.#checkRead();
    this.#value = value;
  }

  get value(): T {
    const shown = this.#look();
    return (shown === undefined ? this.#value : shown.value) as T;
  }

  set value(value: T) {
    const shown = this.#look();
    if (shown === undefined) this.#value = value;
    else shown.value = value;
  }

  get exists(): boolean {
    return this.#look()?.exists ?? this.hasValue;
  }

  get etag(): string | undefined {
    return this.exists ? this.storedEtag : undefined;
  }

  override read(): Promise<void> {
    const reading = super.read();
    return this.keeper?.afterRead(this, reading) ?? reading;
  }

  write(): Promise<void> {
    return this.#writePlainly(() => this.replace(this.#value as T, this.section));
  }

  clear(): Promise<void> {
    return this.#writePlainly(() => {
      this.#value = (this.definition as StateDefinition<T>).initial();
      this.usedRows?.staged.clear();
      const section = withoutTables(this.section);
      return this.#change(this.#withoutValue(section, undefined), false, section, undefined, true);
    });
  }

  commit<Result>(change: (value: T, outbox: Outbox) => Result, options?: CommitOptions): Promise<Result> {
    return this.#keeperFor("commit").commit(this, change, options);
  }

  table<Key extends TableKey, Value>(definition: TableDefinition<Key, Value>): Table<Key, Value> {
    return this.#keeperFor("have tables").table(this, definition);
  }

  encodeValue(value: T): RecordData {
    return this.#encode(value, undefined);
  }

  decodeValue(data: RecordData): T {
    return this.#decode(sectionData(data)).value;
  }

  replace(value: T, section: Wire, rows?: RowChanges): Promise<void> {
    this.#checkRead();
    const staged = this.usedRows?.staged;
    let [allSection, allRows] = [section, rows];
    if (staged?.size) {
      const limit = this.provider.rowLimits?.maxChanges;
      const joined = withStaged(rowSectionOf(section), staged, limit && limit - (rows?.size ?? 0));
      [allSection, allRows] = [joined.section, joinChanges(rows, joined.rows)];
    }
    const change = this.put(this.#encode(value, allSection), allRows);
    this.#value = value;
    staged?.clear();
    return this.#change(change, true, allSection, allRows, true);
  }

  replaceSection(section: Wire, rows?: RowChanges): Promise<void> {
    const { records } = this.provider;
    const last = this.#lastData;
    const exists =
      last === undefined
        ? (this.lastQueued?.exists ?? this.hasValue)
        : records.decodeSection(last, () => recordLabel(this.address)).exists;
    if (!exists) return this.#change(this.#withoutValue(section, rows), false, section, rows, false);
    const data = last === undefined ? this.#encode(this.current, section) : records.withSection(last, section);
    return this.#change(this.put(data, rows), true, section, rows, false);
  }

  refuse(error: unknown): void {
    this.#wasRefused = true;
    this.onWriteFailed(error);
  }

  touch(): Promise<void> {
    return this.enqueue({
      change: undefined,
      exists: this.hasValue,
      section: undefined,
      rows: undefined,
      hasValue: false,
    });
  }

  load(parcel: Parcel | undefined): Promise<void> | undefined {
    const packed = parcel?.[this.#parcelName] as PackedState | undefined;
    if (packed === undefined) return this.read();
    const record = this.#decode(packed.data);
    // What was packed may hold changes that were never written, and a rewrite of the section must not store those.
    if (record.runtime !== undefined) return this.read();
    this.#value = record.value;
    this.hasValue = packed.exists;
    this.storedEtag = packed.etag;
    this.isLoaded = true;
    return undefined;
  }

  pack(parcel: Parcel): void {
    // Staged rows do not travel, so the changes to the value that go with them must not either.
    if (this.#value === UNREAD || this.usedRows?.staged.size) return;
    parcel[this.#parcelName] = {
      data: this.#encode(this.#value, this.section),
      exists: this.hasValue,
      etag: this.storedEtag,
    } satisfies PackedState;
  }

  protected beforeWrite({ section }: RecordWrite): Promise<void> | undefined {
    return section === undefined ? undefined : this.keeper?.beforeWrite(this, section);
  }

  protected onWritten({ exists, section, rows }: RecordWrite): void {
    this.hasValue = exists;
    this.#hasFailed = false;
    this.usedRows?.noteWritten(rows, this.storedEtag);
    this.host.setInDoubt(this, this.#wasRefused);
    if (section !== undefined) this.keeper?.onWritten(this, section);
  }

  protected onWriteFailed(err: unknown): void {
    this.#hasFailed = true;
    if (this.isLoaded) this.host.setInDoubt(this, true);
    this.host.log.warn({ err, state: this.name }, "A write of state failed");
  }

  protected onRead(stored: StoredState | undefined): void {
    const { exists, value, runtime } = this.#recordOf(stored?.data);
    const isNews = !this.isLoaded || this.#hasFailed || stored?.etag !== this.storedEtag;
    const hadSection = this.section !== undefined;
    this.checkHasRows(runtime);
    this.#value = value;
    this.hasValue = exists;
    this.isLoaded = true;
    this.#wasRefused = this.#hasFailed = false;
    this.#lastData = runtime === undefined ? undefined : stored?.data;
    if (isNews) {
      this.section = runtime;
      this.storedEtag = stored?.etag;
      this.hasFencedOthers = false;
      this.usedRows?.dropUnwritten();
    } else this.usedRows?.staged.clear();
    this.host.setInDoubt(this, false);
    if (isNews && (hadSection || runtime !== undefined)) this.keeper?.onLoaded(this);
  }

  get #parcelName(): string {
    return `state ${this.provider.name} ${this.name}`;
  }

  #keeperFor(action: string): SectionKeeper {
    if (this.keeper === undefined) throw new ConfigError(`This state cannot ${action}.`);
    return this.keeper;
  }

  #recordOf(data: RecordData | undefined): DecodedRecord<T | typeof UNREAD> {
    const { definition } = this;
    if (data === undefined)
      return { exists: false, value: definition ? definition.initial() : UNREAD, runtime: undefined };
    if (definition !== undefined) return this.#decode(data);
    return { ...this.provider.records.decodeSection(data, () => recordLabel(this.address)), value: UNREAD };
  }

  #decode(data: RecordData): DecodedRecord<T> {
    return this.provider.records.decode(data, this.definition as StateDefinition<T>, () => recordLabel(this.address));
  }

  #encode(value: unknown, section: Wire): RecordData {
    return this.provider.records.encode(this.version, value, `${this.name}.value`, section);
  }

  #withoutValue(section: Wire, rows: RowChanges | undefined): StateWrite["change"] {
    const { removal, records } = this.provider;
    return section === undefined ? removal : this.put(records.encodeWithoutValue(section), rows);
  }

  #look(): ShownValue | undefined {
    this.#checkRead();
    this.looks = (this.looks + 1) & 0x3fff_ffff;
    return this.lens?.();
  }

  #checkRead(): void {
    if (this.#value !== UNREAD) return;
    const remedy = this.host.isConstructing
      ? "It is loaded after the constructor: use it in onActivate or in a method."
      : "Open it in a field or the constructor, which loads it before onActivate, or await its read() first.";
    throw new ConfigError(`${recordLabel(this.address)} is used before it has been read. ${remedy}`);
  }

  #writePlainly(write: () => Promise<void>): Promise<void> {
    try {
      this.#checkRead();
      this.plainWrites++;
      if (this.lens?.() === undefined) return write();
      throw new IdempotencyKeyError(
        `${recordLabel(this.address)} was not written: this request has been here before, and made a commit at this ` +
          "point. Make all of a handler's changes with commit.",
      );
    } catch (error) {
      const refused = quiet();
      this.refuse(error);
      refused.reject(error);
      return refused.promise;
    }
  }

  #change(
    change: StateWrite["change"],
    exists: boolean,
    section: Wire,
    rows: RowChanges | undefined,
    hasValue: boolean,
  ): Promise<void> {
    if (hasValue) this.#wasRefused = false;
    this.section = section;
    this.#lastData = section !== undefined && change.is === "put" ? change.data : undefined;
    if (rows !== undefined) this.rows.noteQueued(rows);
    return this.enqueue({ change, exists, section, rows, hasValue });
  }
}
