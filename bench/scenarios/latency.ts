import type { Scenario } from "../harness/scenario.ts";
import { onRedis } from "../harness/stages.ts";
import { bare, nodePeers, orleans, quern } from "../harness/systems.ts";

export default {
  description: "One call at a time from a client process",
  figures: [
    {
      name: "median",
      unit: "microseconds",
      targets: [
        { ratioTo: "orleans", atMost: 1 },
        { ratioTo: "bare", atMost: 1.3 },
      ],
    },
    { name: "p99", unit: "microseconds", targets: [{ ratioTo: "orleans", atMost: 1 }] },
  ],
  systems: [
    quern("calls", "latency"),
    bare("grpc-client", "latency"),
    orleans("latency", "server"),
    ...nodePeers("latency"),
  ],
  ...onRedis,
} satisfies Scenario;
