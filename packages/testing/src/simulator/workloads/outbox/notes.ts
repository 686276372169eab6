import type { CallRecord, Violation } from "../../../checkers/index.ts";

/** Judges one journal by the calls that have appended their ids to it. */
export function checkNotes(calls: readonly CallRecord[], fromState: number[], fromLog: number[]): Violation[] {
  const violations: Violation[] = [];
  for (const { id, outcome } of calls) {
    const count = fromLog.filter((each) => each === id).length;
    if (outcome === "unknown" ? count > 1 : count !== Number(outcome === "ok"))
      violations.push({ rule: "an append takes effect once", detail: `Call ${id} (${outcome}): ${count} times.` });
  }
  if (fromState.join() !== fromLog.join())
    violations.push({
      rule: "a journal's state follows from its log",
      detail: `${fromState.join()} is not ${fromLog.join()}.`,
    });
  return violations;
}
