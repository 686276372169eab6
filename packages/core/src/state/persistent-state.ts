import type { GrainId, GrainInterface, GrainKey } from "../contracts/index.ts";
import type { StreamDefinition } from "../streams/index.ts";
import type { ReminderOptions } from "../time/index.ts";
import type { TableDefinition } from "./define-table.ts";
import type { Table, TableKey } from "./table.ts";

/** A contract's methods, as calls that are made later and give nothing back. */
export type DeferredCalls<T> = {
  readonly [Name in keyof T]: T[Name] extends (...args: infer Args) => PromiseLike<unknown>
    ? (...args: Args) => void
    : never;
};

/** Messages that leave once a commit is durable: at least once, and in order for each receiver. */
export interface Outbox {
  publish<Event>(stream: StreamDefinition<Event>, key: GrainKey, event: NoInfer<Event>): void;
  send<T, Key extends GrainKey>(contract: GrainInterface<T, Key>, key: NoInfer<Key>): DeferredCalls<T>;
  /** Sets one of this grain's reminders, if and only if the commit is stored. */
  setReminder(name: string, options: ReminderOptions): void;
  /** Deletes one of this grain's reminders, if and only if the commit is stored. */
  deleteReminder(name: string): void;
}

/** What `commit` takes beside its function. */
export interface CommitOptions {
  /**
   * Names this commit among those of one call, message or event, which makes it once however often its handler runs.
   * Give it where a loop's items, or their order, may differ from one run to the next.
   */
  readonly id?: string | number | undefined;
}

/** An outbox message that its receiver kept refusing, as `onDeadLetter` gets it. */
export interface OutboxLetter {
  /** The same as in `management.deadLetters`. */
  readonly id: string;
  /** The grain that was called. For an event, the stream's name and key. */
  readonly to: GrainId;
  /** Undefined for an event. */
  readonly method: string | undefined;
  /** The call's arguments, or the event alone. */
  readonly args: readonly unknown[];
  /** The message of the last error. */
  readonly error: string;
  readonly failedAt: Date;
}

/**
 * One activation's copy of a stored value. Changes reach the store only through `write` and `clear`. If one of those
 * fails, the activation is retired when the turn ends, unless a `read` or `write` has succeeded by then.
 */
export interface PersistentState<T> {
  /** Change it in place or assign it. Without a record, it is the definition's initial value. */
  value: T;
  /** Whether a value was stored, as of the last read, write or clear that succeeded. */
  readonly exists: boolean;
  /** Names the stored value, and is never used for another. Undefined unless `exists`. */
  readonly etag: string | undefined;
  /** Replaces `value` with the stored one, after the writes that are under way. */
  read(): Promise<void>;
  /** Stores `value` as it is now, unless someone else has changed the record. It resolves once that is durable. */
  write(): Promise<void>;
  /** Resets `value` to the initial one, and removes the stored one and its tables under the same condition as `write`. */
  clear(): Promise<void>;
  /**
   * Lets the synchronous `change` alter a copy of the value and add to the outbox, and stores both in one write, with
   * the result if the call has an idempotency key. A key that comes again gets that result, and `change` does not run.
   */
  commit<Result>(change: (value: T, outbox: Outbox) => Result, options?: CommitOptions): Promise<Result>;
  /** Opens one of this state's tables. It reads nothing yet. */
  table<Key extends TableKey, Value>(definition: TableDefinition<Key, Value>): Table<Key, Value>;
}
