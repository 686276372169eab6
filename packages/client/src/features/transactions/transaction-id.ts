/** Travels with each call of a transaction. In a deadlock, the one that began first wins. */
export interface TransactionId {
  readonly id: string;
  readonly beganAt: number;
  /** The transactions that this one runs inside, outermost first. They wait for it. */
  readonly outer?: readonly string[];
}

/** Deeper nesting forgets its start, so a wait for those transactions' locks ends by timeout. */
const MAX_DEPTH = 32;

function isId(id: unknown): id is string {
  return typeof id === "string" && id.length <= 64;
}

/** Gives undefined if the header is malformed. */
export function readTransactionId(header: unknown): TransactionId | undefined {
  const { id, beganAt, outer } = Object(header) as Record<string, unknown>;
  if (!isId(id) || typeof beganAt !== "number" || !Number.isFinite(beganAt)) return undefined;
  if (outer === undefined) return { id, beganAt };
  return Array.isArray(outer) && outer.length <= MAX_DEPTH && outer.every(isId) ? { id, beganAt, outer } : undefined;
}

/** An inner transaction is as old as its outer one, which cannot end before it. */
export function innerId(id: string, { id: outerId, beganAt, outer = [] }: TransactionId): TransactionId {
  return { id, beganAt, outer: [...outer, outerId].slice(-MAX_DEPTH) };
}
