import type { Scenario } from "../harness/scenario.ts";
import { onRedis } from "../harness/stages.ts";
import { quern } from "../harness/systems.ts";

export default {
  description: "From kill -9 of all three silos until a new one has answered for 256 grains",
  figures: [{ name: "time", unit: "ms", targets: [{ atMost: 3_000 }] }],
  systems: [quern("lifecycle", "restart")],
  ...onRedis,
} satisfies Scenario;
