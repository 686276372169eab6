import type { ActivationRecord, TurnRecord, Violation } from "./history.ts";

/**
 * By name, the time from which the runtime was entitled to end each activation under its running turns: its silo was
 * lost or ran out of time to stop, a write failed, an operator deactivated it, or a turn outran its limit.
 * Infinity if it never was.
 */
export function fenceTimes(
  activations: readonly ActivationRecord[],
  turns: readonly TurnRecord[],
): Map<string, number> {
  const times = new Map(
    activations.map(({ name, silo, writeFailedAtMs, deactivationDeadlineMs }) => [
      name,
      Math.min(silo.lostAtMs, silo.stopDeadlineMs, writeFailedAtMs, deactivationDeadlineMs),
    ]),
  );
  for (const { activation, startedAtMs, endedAtMs, limitMs } of turns) {
    const overdueAtMs = startedAtMs + limitMs;
    if (overdueAtMs <= endedAtMs) times.set(activation, Math.min(overdueAtMs, times.get(activation) ?? overdueAtMs));
  }
  return times;
}

function mayInterleave({ access: first }: TurnRecord, { access: second }: TurnRecord): boolean {
  return first === "free" || second === "free" || (first === "read" && second === "read");
}

function describe({ activation, callId }: TurnRecord): string {
  return `${callId === undefined ? "a turn" : `call ${callId}`} of ${activation}`;
}

/**
 * No turn starts while another of its grain runs, whether or not anybody hears from that one. Within an activation,
 * only their access excuses them; across two, only that the older was fenced. `turns` are in the order they started.
 */
export function checkOverlaps(turns: readonly TurnRecord[], fencedFromMs: ReadonlyMap<string, number>): Violation[] {
  const runningByGrain = new Map<string, TurnRecord[]>();
  const violations: Violation[] = [];
  for (const turn of turns) {
    const running = (runningByGrain.get(turn.grain) ?? []).filter(({ endedAt }) => endedAt > turn.startedAt);
    const isExcused = (other: TurnRecord): boolean =>
      other.activation === turn.activation
        ? mayInterleave(other, turn)
        : (fencedFromMs.get(other.activation) ?? Number.POSITIVE_INFINITY) <= turn.startedAtMs;
    const overlapped = running.find((other) => !isExcused(other));
    if (overlapped !== undefined) {
      const detail = `In ${turn.grain}, ${describe(turn)} started during ${describe(overlapped)}.`;
      violations.push({ rule: "one turn at a time", detail });
    }
    runningByGrain.set(turn.grain, [...running, turn]);
  }
  return violations;
}
