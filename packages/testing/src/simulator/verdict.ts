import {
  type CallRecord,
  checkOverlaps,
  checkSingleActivation,
  checkWritesAfterTakeover,
  fenceTimes,
  type Violation,
} from "../checkers/index.ts";
import { describeThrown } from "./describe.ts";
import type { History } from "./history.ts";

/** What holds for every grain that records its turns, outside the documented exception. */
export function checkExclusion({ activations, turns, calls, writes }: History): Violation[] {
  return [
    ...checkSingleActivation(turns, calls),
    ...checkOverlaps(turns, fenceTimes(activations, turns)),
    ...checkWritesAfterTakeover(activations, writes),
  ];
}

/** No call that ended up to that position failed, unless its workload had reason to expect that. */
export function checkUnharmed(
  calls: readonly CallRecord[],
  upTo: number,
  mayFail: (call: CallRecord) => boolean,
): Violation[] {
  const harmed = calls.find((call) => "error" in call && call.returnedAt <= upTo && !mayFail(call));
  if (harmed === undefined) return [];
  return [{ rule: "gentle faults fail no call", detail: `Call ${harmed.id}: ${describeThrown(harmed.error)}` }];
}
