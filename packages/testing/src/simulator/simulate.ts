import { createHash } from "node:crypto";
import type { Violation } from "../checkers/index.ts";
import { describeThrown } from "./describe.ts";
import { Run, type RunOptions } from "./run.ts";
import type { Workload } from "./workload.ts";

/** What one seed did and found. */
export interface Report {
  readonly workload: string;
  readonly seed: number;
  readonly violations: readonly Violation[];
  /** The name of each fault that struck. */
  readonly faults: readonly string[];
  /** With the messages from outside. */
  readonly calls: number;
  readonly failedCalls: number;
  readonly wasSplit: boolean;
  readonly simulatedMs: number;
  /** Equal for two runs with the same history. */
  fingerprint(): string;
}

const VIOLATIONS_SHOWN = 3;

/** Runs a workload under the faults that the seed picks. One at a time, since it watches what is thrown at the process. */
export async function simulate(workload: Workload, seed: number, options: RunOptions = {}): Promise<Report> {
  const run = new Run(workload, seed, options);
  const onUnhandled = (error: unknown): void => run.violate("nothing is thrown at the process", error);
  process.on("unhandledRejection", onUnhandled);
  // Node throws an abort listener's error from a tick of its own, past the simulated clock.
  process.setUncaughtExceptionCaptureCallback(onUnhandled);
  try {
    await run.play();
    // Node reports a rejection as unhandled only once its queues are empty.
    await new Promise(setImmediate);
  } finally {
    process.off("unhandledRejection", onUnhandled);
    process.setUncaughtExceptionCaptureCallback(null);
  }
  const { calls, turns } = run.history;
  const simulatedMs = run.cluster.world.now;
  return {
    workload: workload.name,
    seed,
    violations: run.violations,
    faults: run.faults,
    calls: calls.length + run.outsideMessages,
    failedCalls: calls.filter((call) => "error" in call).length,
    wasSplit: run.wasSplit,
    simulatedMs,
    fingerprint: () =>
      createHash("sha256")
        .update(
          JSON.stringify([calls.map((call) => ({ ...call, error: describeThrown(call.error) })), turns, simulatedMs]),
        )
        .digest("hex"),
  };
}

/** The violations of a seed, and the command that replays it. */
export function describeFailure({ workload, seed, violations }: Report): string {
  const lines = violations.slice(0, VIOLATIONS_SHOWN).map(({ rule, detail }) => `  ${rule}: ${detail}`);
  if (violations.length > VIOLATIONS_SHOWN) lines.push(`  and ${violations.length - VIOLATIONS_SHOWN} more`);
  const replay = `  Replay: npm run simulate -- --workload ${workload} --seed ${seed} --trace`;
  return [`Seed ${seed} of ${workload} failed:`, ...lines, replay].join("\n");
}
