import { messageOf, type Outcome, StorageError } from "../errors/index.ts";
import type { Clock } from "./clock.ts";
import { askWithin } from "./waiting.ts";

export interface StoreQuestion {
  readonly clock: Clock;
  readonly timeoutMs: number;
  /** Starts the error's message, as in "The reminder provider failed". */
  readonly failure: (cause: unknown) => string;
  readonly outcome?: Outcome;
  /** The class of a refusal that the store explains better itself. */
  readonly refusal?: abstract new (
    ...args: never[]
  ) => Error;
}

/** Puts a deadline on a call to a store, and makes a `StorageError` of its failure. */
export function askStore<T>(question: StoreQuestion, work: () => Promise<T>): Promise<T> {
  const { clock, timeoutMs, failure, outcome, refusal } = question;
  return askWithin(clock, timeoutMs, work, (cause) =>
    refusal !== undefined && cause instanceof refusal
      ? cause
      : new StorageError(`${failure(cause)}: ${messageOf(cause)}`, { cause, ...(outcome && { outcome }) }),
  );
}
