import type { Scenario } from "../harness/scenario.ts";
import { onPostgres } from "../harness/stages.ts";
import { baseline, quern } from "../harness/systems.ts";

export default {
  description: "The load of durable-writes, on this build and on the one in BENCH_BASELINE",
  figures: [{ name: "rate", unit: "writes a second", targets: [{ ratioTo: "baseline", atLeast: 1 }] }],
  systems: [quern("storage", "durable"), baseline("storage", "durable")],
  ...onPostgres,
} satisfies Scenario;
