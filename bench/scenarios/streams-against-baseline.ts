import type { Scenario } from "../harness/scenario.ts";
import { onDurableRedis } from "../harness/stages.ts";
import { baseline, quern } from "../harness/systems.ts";

export default {
  description: "The load of stream-throughput, on this build and on the one in BENCH_BASELINE",
  figures: [{ name: "rate", unit: "events a second", targets: [{ ratioTo: "baseline", atLeast: 1 }] }],
  systems: [quern("events", "throughput", "redis"), baseline("events", "throughput", "redis")],
  ...onDurableRedis,
} satisfies Scenario;
