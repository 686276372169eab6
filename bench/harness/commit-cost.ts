import type { Scenario } from "./scenario.ts";
import { onPostgres } from "./stages.ts";
import { quern } from "./systems.ts";

/** Compares one commit to a state that holds much with one to a state that holds little. */
export function commitCost(mode: string, large: string, small: string): Scenario {
  return {
    description: `One commit to a state of about 350 bytes on PostgreSQL, with ${large} and with ${small}`,
    figures: [
      { name: "largeBytes", unit: `bytes written with ${large}` },
      { name: "smallBytes", unit: `bytes written with ${small}` },
      { name: "bytesRatio", unit: "times as many", targets: [{ atMost: 1.5 }] },
      { name: "largeTime", unit: `ms with ${large}` },
      { name: "smallTime", unit: `ms with ${small}` },
      { name: "timeRatio", unit: "times as long", targets: [{ atMost: 1.5 }] },
    ],
    systems: [quern("commit-cost", mode)],
    maxRounds: 1,
    ...onPostgres,
  };
}
