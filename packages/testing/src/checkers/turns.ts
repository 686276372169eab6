import type { CallRecord, TurnRecord, Violation } from "./history.ts";

/** Whether the overlap of these two activations is allowed. */
export type Excuse = (earlier: TurnRecord, later: TurnRecord) => boolean;

/** The turns whose replies were heard. Of the attempts of an idempotent call, that is the last that ended in time. */
function answeringTurns(turns: readonly TurnRecord[], calls: readonly CallRecord[]): Set<TurnRecord> {
  const answered = calls.filter((call) => call.outcome === "ok" || call.isGrainsError);
  const returnedAt = new Map<number | undefined, number>(answered.map((call) => [call.id, call.returnedAt]));
  const inTime = turns.filter(({ callId, endedAt }) => endedAt <= (returnedAt.get(callId) ?? Number.NEGATIVE_INFINITY));
  return new Set(new Map(inTime.map((turn) => [turn.callId, turn])).values());
}

/**
 * Once a later activation of a grain has run, no earlier one starts a turn, or has one that was still running
 * acknowledged. Code that is already past an `await` cannot be stopped; what counts is that nobody hears from it.
 * `turns` are in the order they started. `isExcused` gets the first turn of each of the two activations.
 */
export function checkSingleActivation(
  turns: readonly TurnRecord[],
  calls: readonly CallRecord[],
  isExcused: Excuse = () => false,
): Violation[] {
  const acknowledged = answeringTurns(turns, calls);
  const firstTurns = new Map<string, TurnRecord[]>();
  for (const turn of turns) {
    const firsts = firstTurns.get(turn.grain) ?? [];
    firstTurns.set(turn.grain, firsts);
    if (!firsts.some((first) => first.activation === turn.activation)) firsts.push(turn);
  }
  const violations: Violation[] = [];
  for (const turn of turns) {
    const firsts = firstTurns.get(turn.grain) ?? [];
    const own = firsts.findIndex((first) => first.activation === turn.activation);
    const heardAt = acknowledged.has(turn) ? turn.endedAt : turn.startedAt;
    const successor = firsts
      .slice(own + 1)
      .find((first) => first.startedAt < heardAt && !isExcused(firsts[own] as TurnRecord, first));
    if (successor === undefined) continue;
    const act = successor.startedAt < turn.startedAt ? "started" : "answered";
    const what = turn.callId === undefined ? "a turn" : `call ${turn.callId}`;
    const detail = `${turn.activation} of ${turn.grain} ${act} ${what} after ${successor.activation} had begun.`;
    violations.push({ rule: "one activation at a time", detail });
  }
  return violations;
}

/** No call runs twice, none that failed as "not-executed" runs at all, and none succeeds without running. */
export function checkAtMostOnce(turns: readonly TurnRecord[], calls: readonly CallRecord[]): Violation[] {
  const runs = new Map<number | undefined, number>();
  for (const { callId } of turns) runs.set(callId, (runs.get(callId) ?? 0) + 1);
  return calls.flatMap(({ id, grain, outcome }) => {
    const count = runs.get(id) ?? 0;
    if (count === 0 ? outcome !== "ok" : count === 1 && outcome !== "not-executed") return [];
    const rule = outcome === "not-executed" ? "not-executed never runs" : "a call runs at most once";
    return [{ rule, detail: `Call ${id} to ${grain} (${outcome}) ran ${count} times.` }];
  });
}

/** One caller's calls to one grain start in the order they were made. Give it the calls that no failure touched. */
export function checkCallerOrder(turns: readonly TurnRecord[], calls: readonly CallRecord[]): Violation[] {
  const callsById = new Map<number | undefined, CallRecord>(calls.map((call) => [call.id, call]));
  const latest = new Map<string, CallRecord>();
  const violations: Violation[] = [];
  for (const { callId } of turns) {
    const call = callsById.get(callId);
    if (call === undefined) continue;
    const route = `${call.caller} to ${call.grain}`;
    const before = latest.get(route);
    if (before === undefined || before.invokedAt <= call.invokedAt) latest.set(route, call);
    else violations.push({ rule: "per-caller order", detail: `Call ${before.id} overtook ${call.id}, from ${route}.` });
  }
  return violations;
}
