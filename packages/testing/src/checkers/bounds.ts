import type { TurnRecord, Violation } from "./history.ts";

/** The most turns that ran at one time, of those whose activations could not have been fenced by then. */
export function mostAtOnce(turns: readonly TurnRecord[], fencedFromMs: ReadonlyMap<string, number>): number {
  let running: TurnRecord[] = [];
  let most = 0;
  for (const turn of turns) {
    running = [...running, turn].filter(
      ({ activation, endedAt }) =>
        endedAt > turn.startedAt && (fencedFromMs.get(activation) ?? Number.POSITIVE_INFINITY) > turn.startedAtMs,
    );
    most = Math.max(most, running.length);
  }
  return most;
}

/** `what` names the things that were counted, and where. */
export function checkBound(limit: string, most: number, count: number, what: string): Violation[] {
  return count <= most ? [] : [{ rule: `bounded by ${limit}`, detail: `${count} ${what}, with a limit of ${most}.` }];
}
