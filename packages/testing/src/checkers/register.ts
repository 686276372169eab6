import type { CallRecord, Violation } from "./history.ts";
import { checkLinearizable, type Model, type Operation } from "./linearizability.ts";

/** A call to a register that starts at 0. A write stores its call's id, and both kinds give the value they found. */
export interface RegisterCall {
  readonly call: CallRecord;
  readonly writes: boolean;
}

const register: Model<number, RegisterCall, unknown> = {
  initial: 0,
  apply: (state, { call, writes }) => ({ state: writes ? call.id : state, output: state }),
  fingerprint: String,
  isRead: ({ writes }) => !writes,
};

/** Checks that one register's history is linearizable. */
export function checkRegister(calls: readonly RegisterCall[]): Violation[] {
  const firstSeenAt = new Map<unknown, number>();
  for (const { call } of calls) {
    if (call.outcome !== "ok") continue;
    firstSeenAt.set(call.result, Math.min(call.returnedAt, firstSeenAt.get(call.result) ?? call.returnedAt));
  }
  const operations = calls.flatMap((input): Operation<RegisterCall, unknown>[] => {
    const { id, outcome, invokedAt, returnedAt, result } = input.call;
    if (outcome === "ok") return [{ input, invokedAt, returnedAt, output: { value: result } }];
    // Values are unique. So an unanswered write that nobody saw can be left out, and one that somebody saw had taken
    // effect by then. Without this the search doubles with each such write.
    const seenAt = firstSeenAt.get(id);
    if (outcome === "not-executed" || !input.writes || seenAt === undefined || seenAt < invokedAt) return [];
    return [{ input, invokedAt, returnedAt: seenAt }];
  });
  const verdict = checkLinearizable(register, operations);
  if (verdict.is === "linearizable") return [];
  const rule = "linearizable history";
  if (verdict.is === "undecided") return [{ rule, detail: `The search gave up on ${calls[0]?.call.grain}.` }];
  const { id, grain, result } = verdict.stuckAt.input.call;
  return [{ rule, detail: `No order of the calls to ${grain} explains call ${id}, which gave ${String(result)}.` }];
}

/** Checks the ids that a grain has kept to the end against the calls that added them. */
export function checkDurable(writes: readonly CallRecord[], kept: readonly number[]): Violation[] {
  const violations: Violation[] = [];
  for (const { id, grain, outcome } of writes) {
    const count = kept.filter((keptId) => keptId === id).length;
    if (outcome === "ok" && count === 0) {
      violations.push({ rule: "no acknowledged write lost", detail: `${grain} has lost the write of call ${id}.` });
    } else if (count > (outcome === "not-executed" ? 0 : 1)) {
      const detail = `${grain} holds the write of call ${id} (${outcome}) ${count} times.`;
      violations.push({ rule: "a call runs at most once", detail });
    }
  }
  return violations;
}
