import { type GrainSource, grainInterface, withOptions } from "@quern/core";
import { QuernError } from "@quern/core/errors";
import type { SiloBuilder } from "@quern/silo";
import type { World } from "../world/index.ts";
import { describeThrown } from "./describe.ts";
import type { Caller } from "./workload.ts";

/** A grain that does nothing, so that only the cluster can keep it from answering. */
const Beacon = grainInterface<{ ping(): Promise<void> }>("Beacon", { methods: { ping: {} } });
const KEYS = Array.from({ length: 16 }, (_, index) => `beacon${index}`);
const RETRY_MS = 50;

export function addBeacons(builder: SiloBuilder): void {
  builder.addGrainFactory(Beacon, () => ({ ping: async () => {} }));
}

/** Gives the last error, if there was no answer by then. */
async function ping(world: World, grains: GrainSource, key: string, untilMs: number): Promise<unknown> {
  for (let attempt = 1; ; attempt++) {
    try {
      const timeoutMs = Math.max(1, Math.floor(untilMs - world.now));
      return await withOptions(grains.getGrain(Beacon, key), { timeoutMs }).ping();
    } catch (error) {
      // The workload has filled that silo's queue, and this is the right answer.
      if (error instanceof QuernError && error.code === "OVERLOADED") return undefined;
      await world.sleep(Math.min(attempt * RETRY_MS, 1_000));
      if (world.now >= untilMs) return error;
    }
  }
}

/** Has each caller call grains all over the ring, again after a failure. Describes those that did not answer in time. */
export async function silentBeacons(world: World, callers: readonly Caller[], withinMs: number): Promise<string[]> {
  const untilMs = world.now + withinMs;
  const pings = callers.flatMap(({ name, grains }) =>
    KEYS.map(async (key) => {
      const error = await ping(world, grains, key, untilMs);
      return error === undefined
        ? []
        : [`${name} had no answer from ${key} in ${withinMs} ms: ${describeThrown(error)}`];
    }),
  );
  return (await Promise.all(pings)).flat();
}
