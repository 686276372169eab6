import { expect, vi } from "vitest";
import type { RunOptions } from "../../packages/testing/src/simulator/run.ts";
import { describeFailure, type Report, simulate } from "../../packages/testing/src/simulator/simulate.ts";
import { weatherOf } from "../../packages/testing/src/simulator/weather.ts";
import type { Workload } from "../../packages/testing/src/simulator/workload.ts";

interface Search extends RunOptions {
  /** Only seeds with this trial are run. */
  readonly trial?: string;
  /** Only seeds whose storm draws on this fault are run. */
  readonly fault?: string;
}

const MOST_SEEDS = 20_000;

function suits(seed: number, { trial, fault }: Search): boolean {
  const { ordeal } = weatherOf(seed);
  if (trial !== undefined) return ordeal.is === "trial" && ordeal.trial.name === trial;
  return fault === undefined || (ordeal.is === "storm" && ordeal.faults.some(({ name }) => name === fault));
}

function breaks({ violations }: Report, rule: RegExp): boolean {
  return violations.some((violation) => rule.test(violation.rule));
}

/** Long enough for a search, which a change of the runtime or the simulator can make necessary. */
export const SEARCH = { timeout: 900_000 };

/**
 * Runs seeds until one breaks that rule, and checks that it does so only when sabotaged. It starts from one that is
 * known to, which spares the search.
 */
export async function expectCaught(workload: Workload, rule: RegExp, knownSeed: number, search: Search = {}) {
  for (let seed = knownSeed; seed < knownSeed + MOST_SEEDS; seed++) {
    if (!suits(seed, search)) continue;
    const report = await simulate(workload, seed, search);
    // A spy keeps the arguments of every call, and so the whole run.
    vi.clearAllMocks();
    if (!breaks(report, rule)) continue;
    vi.restoreAllMocks();
    const unsabotaged = await simulate(workload, seed);
    expect(breaks(unsabotaged, rule), describeFailure(unsabotaged)).toBe(false);
    if (seed !== knownSeed) console.warn(`"${expect.getState().currentTestName}" is quicker from seed ${seed}.`);
    return expect(describeFailure(report)).toContain(`--workload ${workload.name} --seed ${seed}`);
  }
  expect.fail("No seed noticed.");
}
