import type { Scenario } from "../harness/scenario.ts";
import { onPostgres } from "../harness/stages.ts";
import { quern } from "../harness/systems.ts";

export default {
  description: "The memory that a silo holds while subscribers wait for an event of 10 KB, on PostgreSQL",
  figures: [
    { name: "small", unit: "MB with 1,000" },
    { name: "medium", unit: "MB with 10,000" },
    { name: "large", unit: "MB with 100,000" },
    { name: "smallRatio", unit: "times as much as with 1,000" },
    { name: "mediumRatio", unit: "times as much as with 10,000", targets: [{ atMost: 1.5 }] },
  ],
  systems: [quern("subscribers", "waiting")],
  maxRounds: 1,
  ...onPostgres,
} satisfies Scenario;
