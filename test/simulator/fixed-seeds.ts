import { expect, it } from "vitest";
import { describeFailure, simulate } from "../../packages/testing/src/simulator/simulate.ts";
import { WORKLOADS } from "../../packages/testing/src/simulator/workloads/all.ts";

/** Tests one half of the workloads, so that two files can run side by side. */
export function testFixedSeeds(half: 0 | 1) {
  const workloads = WORKLOADS.filter((_, index) => index < WORKLOADS.length / 2 === (half === 0));

  it.each(workloads)("keeps the invariants of $name over $testSeeds seeds", { timeout: 600_000 }, async (workload) => {
    const failures = [];
    let calls = 0;
    for (let seed = 1; seed <= workload.testSeeds; seed++) {
      const report = await simulate(workload, seed);
      calls += report.calls;
      if (report.violations.length > 0) failures.push(describeFailure(report));
    }
    expect(failures).toEqual([]);
    expect(calls).toBeGreaterThan(20 * workload.testSeeds);
  });

  it.each(workloads)("replays a seed of $name exactly, traced or not", async (workload) => {
    const first = await simulate(workload, 5);
    const again = await simulate(workload, 5, { trace: () => {} });
    const other = await simulate(workload, 6);
    expect(again.fingerprint()).toBe(first.fingerprint());
    expect(other.fingerprint()).not.toBe(first.fingerprint());
  });
}
