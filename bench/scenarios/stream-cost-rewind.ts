import type { Scenario } from "../harness/scenario.ts";
import { onPostgres } from "../harness/stages.ts";
import { quern } from "../harness/systems.ts";

export default {
  description: "Reading 2,000 events from the start on PostgreSQL, beside 1 and 100 times as many in their log",
  figures: [
    { name: "recentSmall", unit: "ms beside as many, just after publishing" },
    { name: "recentLarge", unit: "ms beside 100 times as many, just after publishing" },
    { name: "recentRatio", unit: "times as long" },
    { name: "filedSmall", unit: "ms beside as many, after a restart" },
    { name: "filedLarge", unit: "ms beside 100 times as many, after a restart" },
    { name: "filedRatio", unit: "times as long", targets: [{ atMost: 1.5 }] },
  ],
  systems: [quern("rewind", "rewind")],
  maxRounds: 1,
  ...onPostgres,
} satisfies Scenario;
