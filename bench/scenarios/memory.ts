import type { Scenario } from "../harness/scenario.ts";
import { onRedis } from "../harness/stages.ts";
import { orleans, quern } from "../harness/systems.ts";

export default {
  description: "Heap for each of 1,000,000 idle activations, with its directory entry",
  figures: [{ name: "bytes", unit: "bytes", targets: [{ ratioTo: "orleans", atMost: 0.5 }, { atMost: 700 }] }],
  systems: [quern("activations", "memory"), orleans("memory", "workstation")],
  ...onRedis,
} satisfies Scenario;
