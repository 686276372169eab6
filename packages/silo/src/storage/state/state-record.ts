import type { Wire } from "@quern/core/codec";
import type { Outbox, PersistentState } from "@quern/core/state";
import type { RecordData } from "@quern/core/stores";
import type { ActivationHost } from "../../grains/parts/index.ts";

/** A state as the runtime sees it: beside the value, a section that is written with it. A section is never changed in place. */
export interface StateRecord<T> extends PersistentState<T> {
  readonly host: ActivationHost;
  readonly section: Wire;
  /** Whether a read or write is under way. */
  readonly isBusy: boolean;
  /** Takes both, and writes. If the value cannot be encoded, it throws at once and nothing changes. */
  replace(value: T, section: Wire): Promise<void>;
  /** Writes the section with the value of the last write, leaving out changes that the grain has not written. */
  replaceSection(section: Wire): Promise<void>;
  /** A value with its version, so that a section can hold one across an upgrade. */
  encodeValue(value: T): RecordData;
  decodeValue(data: RecordData): T;
}

/** Serves `commit`, which keeps keys and messages in the section. */
export interface SectionKeeper {
  commit<T, Result>(state: StateRecord<T>, change: (value: T, outbox: Outbox) => Result): Promise<Result>;
  /** The section has been read or written. */
  onDurable(state: StateRecord<unknown>, section: Wire): void;
}
