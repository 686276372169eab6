import type { Scenario } from "../harness/scenario.ts";
import { onPostgres } from "../harness/stages.ts";
import { bare, quern } from "../harness/systems.ts";

export default {
  description: "256 grains that commit 200 bytes and one new row of 100 bytes each to PostgreSQL",
  figures: [{ name: "rate", unit: "commits a second", targets: [{ ratioTo: "bare", atLeast: 0.5 }] }],
  systems: [quern("storage", "rows"), bare("postgres-rows")],
  ...onPostgres,
} satisfies Scenario;
