import type { Method } from "@quern/core/contracts";
import { isThrown, QuernError } from "@quern/core/errors";
import { RING_SLOTS, slotOf } from "../../calling/routing/index.ts";

/**
 * Stands for a method of any grain of its type, since another attempt may choose another key. It names nothing to a
 * client, and two methods that share one only make a transaction more careful. This is a wire format.
 */
export type MethodMark = number;

const NO_REPLY = new Set(["CALL_TIMEOUT", "CALL_CANCELLED", "SILO_UNAVAILABLE", "ACTIVATION_ENDED", "EVICTED"]);

export function markOf({ grainType, name }: Method): MethodMark {
  return slotOf(grainType, name);
}

export function areMarks(marks: unknown): marks is readonly MethodMark[] {
  return Array.isArray(marks) && marks.length <= RING_SLOTS && marks.every(Number.isInteger);
}

/** Whether the call may have run, without its end being heard of. */
export function isReplyLost(error: unknown): boolean {
  return isThrown(error, QuernError) && error.outcome !== "not-executed" && NO_REPLY.has(error.code);
}

/** The methods with a call whose reply is lost or still to come. An inner transaction may have committed in each. */
export class Unanswered {
  readonly #calls = new Map<MethodMark, number>();

  get marks(): MethodMark[] {
    return [...this.#calls.keys()];
  }

  add(mark: MethodMark): void {
    this.#calls.set(mark, (this.#calls.get(mark) ?? 0) + 1);
  }

  answer(mark: MethodMark): void {
    const left = (this.#calls.get(mark) ?? 0) - 1;
    if (left > 0) this.#calls.set(mark, left);
    else this.#calls.delete(mark);
  }
}
