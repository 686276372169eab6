import { type ParticipantId, participantKey } from "./participant-id.ts";
import type { TransactionSection } from "./section.ts";

// The commit protocol's data and decisions. One state that a transaction wrote is its manager: the other writers store
// what they would become, and then the manager's one write both commits its own value and records the decision.

/** What one call did to one state. */
export interface Touch {
  readonly participant: ParticipantId;
  /** Names the hold. A lock that was lost and taken again has another. */
  readonly hold: string;
  readonly accesses: number;
  readonly wrote: boolean;
}

export type Verdict = "committed" | "aborted" | "undecided";

/** One touch for each hold. */
export function mergeTouches(touches: readonly Touch[]): Touch[] {
  const merged = new Map<string, Touch>();
  for (const touch of touches) {
    const known = merged.get(touch.hold);
    merged.set(
      touch.hold,
      known === undefined
        ? touch
        : { ...touch, accesses: known.accesses + touch.accesses, wrote: known.wrote || touch.wrote },
    );
  }
  return [...merged.values()];
}

/** Whether merged touches show a state that was held twice, and so lost in between. */
export function hasLostLock(merged: readonly Touch[]): boolean {
  return new Set(merged.map(({ participant }) => participantKey(participant))).size < merged.length;
}

/** Whether a state has seen exactly the work that the transaction believes it has. */
export function mayPrepare(work: Pick<Touch, "hold" | "accesses"> | undefined, claimed: Touch): boolean {
  return work?.hold === claimed.hold && work.accesses === claimed.accesses;
}

/** A manager's answer. Without its lock a transaction can never be decided; with it, it still may be. */
export function verdictOf(durable: TransactionSection, transactionId: string, holdsLock: boolean): Verdict {
  if (durable.decided.some((decision) => decision.transactionId === transactionId)) return "committed";
  return holdsLock ? "undecided" : "aborted";
}
