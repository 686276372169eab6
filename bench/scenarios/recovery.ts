import type { Scenario } from "../harness/scenario.ts";
import { onRedis } from "../harness/stages.ts";
import { orleans, quern } from "../harness/systems.ts";

export default {
  description: "From kill -9 of one of three silos until all of 256 grains have answered",
  figures: [{ name: "time", unit: "ms", targets: [{ atMost: 2_500 }, { ratioTo: "orleans", atMost: 0.5 }] }],
  systems: [quern("lifecycle", "recovery"), orleans("recovery", "workstation")],
  ...onRedis,
} satisfies Scenario;
