import type { SiloProcess } from "../../cluster/index.ts";
import { durationMs, type Fault, onSilo, type Stage } from "./stage.ts";

/** Kills the silo on that host again and again, each time soon after its start. */
export function crashLoop(stage: Stage, host: string, forMs: number): string {
  const { cluster, fleet, random } = stage;
  const endsAt = cluster.world.now + forMs;
  const longestLifeMs = random.pick([500, 2_000, 4_000]);
  const crash = (): void => {
    if (!stage.isBusy || cluster.world.now >= endsAt) return;
    cluster.silos.find((silo) => silo.host === host)?.process.kill();
    stage.undoAfter(random.magnitude(50, 1_000), () => {
      void fleet.start(host);
      stage.undoAfter(random.between(0.4, 1) * longestLifeMs, crash);
    });
  };
  crash();
  return `${host} lives up to ${longestLifeMs} ms at a time, for ${forMs} ms`;
}

export function pause(stage: Stage, { name, process }: SiloProcess, forMs: number): string {
  process.pause();
  stage.undoAfter(forMs, () => process.resume());
  return `${name} for ${forMs} ms`;
}

/** Two stalls, with a wake between them that is long enough for its timers and too short for most answers. */
export function stutter(stage: Stage, { name, process }: SiloProcess, hasNewcomer: boolean): string {
  const { fleet, random, roster } = stage;
  // Just within the lease, the silo has no reason to think that anything has happened.
  const leaseMs = roster.memberOf(process)?.leaseMs;
  const stallMs = (): number =>
    leaseMs !== undefined && random.chance(0.7) ? Math.round(random.between(0.6, 1) * leaseMs) : durationMs(random);
  const [firstMs, secondMs] = [stallMs(), stallMs()];
  process.pause();
  if (hasNewcomer) void fleet.start();
  stage.undoAfter(firstMs, () => {
    process.resume();
    stage.undoAfter(random.magnitude(0.002, 5), () => {
      process.pause();
      stage.undoAfter(secondMs, () => process.resume());
    });
  });
  return `${name} for ${firstMs} and ${secondMs} ms${hasNewcomer ? ", while a silo starts" : ""}`;
}

export const PROCESS_FAULTS: readonly Fault[] = [
  {
    name: "crash",
    isGentle: false,
    strike: onSilo((stage, { name, host, process }) => {
      process.kill();
      if (stage.random.chance(0.6)) stage.undoAfter(durationMs(stage.random), () => void stage.fleet.start(host));
      return name;
    }),
  },
  {
    name: "crash of all",
    isGentle: false,
    strike: onSilo((stage) => {
      for (const { process } of stage.cluster.silos) process.kill();
      stage.undoAfter(stage.random.magnitude(20, 4_000), () => void stage.fleet.start());
      return "every silo";
    }),
  },
  {
    name: "crash loop",
    isGentle: false,
    strike: onSilo((stage, { host }) => crashLoop(stage, host, stage.random.integer(3_000, 15_000))),
  },
  { name: "pause", isGentle: false, strike: onSilo((stage, silo) => pause(stage, silo, durationMs(stage.random))) },
  { name: "stutter", isGentle: false, strike: onSilo((stage, silo) => stutter(stage, silo, stage.random.chance(0.5))) },
  {
    name: "suspend",
    isGentle: false,
    strike: onSilo((stage, { name, process }) => {
      const forMs = durationMs(stage.random);
      process.suspend();
      stage.undoAfter(forMs, () => process.resume());
      return `${name} for ${forMs} ms`;
    }),
  },
];
