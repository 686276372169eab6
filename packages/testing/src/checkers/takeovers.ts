import type { ActivationRecord, Violation, WriteRecord } from "./history.ts";

/**
 * A write leaves only the process that has the grain's newest activation. The etag would refuse most others, but not
 * one that comes before the successor's first write. `activations` are in the order they began.
 */
export function checkWritesAfterTakeover(
  activations: readonly ActivationRecord[],
  writes: readonly WriteRecord[],
): Violation[] {
  return writes.flatMap(({ grain, process, sentAt }) => {
    const newest = activations.findLast((activation) => activation.grain === grain && activation.beganAt < sentAt);
    if (newest === undefined || newest.silo.process === process) return [];
    const detail = `${process} began a write of ${grain} after ${newest.name} had begun.`;
    return [{ rule: "no write after a takeover", detail }];
  });
}
