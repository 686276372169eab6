import type { Scenario } from "../harness/scenario.ts";
import { onPostgres } from "../harness/stages.ts";
import { quern } from "../harness/systems.ts";

export default {
  description: "One more subscription on PostgreSQL, to a stream with 100, 1,000 and 100,000 subscribers",
  figures: [
    { name: "smallBytes", unit: "bytes written with 100" },
    { name: "mediumBytes", unit: "bytes written with 1,000" },
    { name: "largeBytes", unit: "bytes written with 100,000" },
    { name: "bytesRatio", unit: "times as many as with 100", targets: [{ atMost: 1.5 }] },
    { name: "smallTime", unit: "ms with 100" },
    { name: "mediumTime", unit: "ms with 1,000" },
    { name: "largeTime", unit: "ms with 100,000" },
    { name: "timeRatio", unit: "times as long as with 100", targets: [{ atMost: 1.5 }] },
  ],
  systems: [quern("subscribers", "subscribe")],
  maxRounds: 1,
  ...onPostgres,
} satisfies Scenario;
