import type { Scenario } from "../harness/scenario.ts";
import { onPostgres } from "../harness/stages.ts";
import { quern } from "../harness/systems.ts";

export default {
  description: "One event to 100,000 subscribers on two silos, on PostgreSQL",
  figures: [
    { name: "coldTime", unit: "ms until the last has it, if none is active" },
    { name: "coldStall", unit: "ms in the longest stall of an event loop", targets: [{ atMost: 250 }] },
    { name: "activeTime", unit: "ms until the last has it, if all are active" },
    { name: "activeStall", unit: "ms in the longest stall of an event loop", targets: [{ atMost: 250 }] },
    { name: "repeats", unit: "deliveries of an event that the grain already had" },
  ],
  systems: [quern("subscribers", "fanOut")],
  maxRounds: 1,
  ...onPostgres,
} satisfies Scenario;
