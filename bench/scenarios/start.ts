import type { Scenario } from "../harness/scenario.ts";
import { onRedis } from "../harness/stages.ts";
import { orleans, quern } from "../harness/systems.ts";

export default {
  description: "From starting a clustered silo's process to its first answer",
  figures: [{ name: "time", unit: "ms", targets: [{ ratioTo: "orleans", atMost: 0.5 }] }],
  systems: [quern("lifecycle", "start"), orleans("start", "server")],
  ...onRedis,
} satisfies Scenario;
