import { areMarks, type MethodMark } from "./unanswered.ts";

/** Travels with each call of a transaction. In a deadlock, the one that began first wins. */
export interface TransactionId {
  readonly id: string;
  readonly beganAt: number;
  /** The transactions that this one runs inside, outermost first. They wait for it. */
  readonly outer?: readonly string[];
  /** The methods from which an earlier attempt, of this one or an outer one, had no reply. */
  readonly unanswered?: readonly MethodMark[];
  /** It has come by a call of one of those, so an inner transaction may have committed here before. */
  readonly mayRepeat?: true;
}

/** Deeper nesting forgets its start, so a wait for those transactions' locks ends by timeout. */
const MAX_DEPTH = 32;

function isId(id: unknown): id is string {
  return typeof id === "string" && id.length <= 64;
}

function areIds(ids: unknown): ids is readonly string[] {
  return Array.isArray(ids) && ids.length <= MAX_DEPTH && ids.every(isId);
}

/** Gives undefined if the header is malformed. */
export function readTransactionId(header: unknown): TransactionId | undefined {
  const { id, beganAt, outer, unanswered, mayRepeat } = Object(header) as Record<string, unknown>;
  if (!isId(id) || typeof beganAt !== "number" || !Number.isFinite(beganAt)) return undefined;
  if ((outer !== undefined && !areIds(outer)) || (unanswered !== undefined && !areMarks(unanswered))) return undefined;
  return {
    id,
    beganAt,
    ...(outer && { outer }),
    ...(unanswered && { unanswered }),
    ...(mayRepeat === true && { mayRepeat }),
  };
}

/** An inner transaction is as old as its outer one, which cannot end before it. */
export function innerId(own: TransactionId, { id: outerId, outer = [], ...inherited }: TransactionId): TransactionId {
  const inner = { id: own.id, ...inherited, outer: [...outer, outerId].slice(-MAX_DEPTH) };
  return withUnanswered(inner, own.unanswered ?? []);
}

export function withUnanswered(transaction: TransactionId, marks: readonly MethodMark[]): TransactionId {
  if (marks.length === 0) return transaction;
  return { ...transaction, unanswered: [...new Set([...(transaction.unanswered ?? []), ...marks])] };
}

/** Ends the id of each transaction that the silo runs, so that its locks need not outlive it. A silo's id ends in random text. */
export function homeMarkOf(siloId: string): string {
  return `@${siloId.slice(-8)}`;
}
