import type { QuernError } from "@quern/core/errors";
import type { MethodMark } from "./unanswered.ts";

// What comes back with a call that is made in a transaction. This is a wire format.

/** What a call that joined a transaction did in it. A silo of the first release sends only the first two fields. */
export interface Trailer<Touch> {
  readonly touched: readonly Touch[];
  /** Why the transaction must not commit. */
  readonly doom: string | undefined;
  /** A step failed in a way that another attempt may get past, whoever caught that. */
  readonly conflict?: QuernError;
  /** A transaction inside it has committed, or may yet. */
  readonly hasInnerCommit?: true;
  /** The methods that it has called without getting a reply. */
  readonly unanswered?: readonly MethodMark[];
  /** For a client, whose receipts say nothing: the locks, as `packHolds` gives them. */
  readonly holds?: string;
  readonly wrote?: boolean;
}

/** The only trailer of a call that did not join. With nothing to tell, such a call's reply is the bare result. */
export interface EnclosedTrailer {
  /** The id of the outer transaction, if an inner one has committed. */
  readonly committedWithin?: string;
  /** The same id, if there is only `unanswered` to tell. */
  readonly calledWithin?: string;
  readonly unanswered?: readonly MethodMark[];
}

interface TrailedReply<Kind> {
  readonly hasSucceeded: boolean;
  /** The result, or the error. */
  readonly outcome: unknown;
  readonly trailer: Kind | undefined;
}

export function unpackReply<Kind>(reply: unknown): TrailedReply<Kind> {
  const [hasSucceeded, outcome, trailer] = reply as [boolean, unknown, Kind | undefined];
  return { hasSucceeded, outcome, trailer };
}

/** Names a state, and the hold on it. A lock that was lost and taken again has another hold. */
export type NamedHold = readonly [state: string, hold: string];

export function packHolds(holds: readonly NamedHold[]): string {
  return holds.flat().join(" ");
}

export function unpackHolds(packed: string): NamedHold[] {
  const words = packed.split(" ");
  return Array.from({ length: words.length >> 1 }, (_, at) => [words[2 * at] as string, words[2 * at + 1] as string]);
}
