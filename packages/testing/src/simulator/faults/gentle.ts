import type { SiloProcess } from "../../cluster/index.ts";
import { type Fault, onSilo, type Stage } from "./stage.ts";

const LONGEST_STALL_MS = 3_000;
/** Stalls that follow each other more closely add up to a longer one. */
const STALL_GAP_MS = 2_000;
const nextStallAt = new WeakMap<Stage, number>();

function leave(how: (stage: Stage, silo: SiloProcess) => Promise<void>): Fault["strike"] {
  return (stage) => {
    const staying = stage.fleet.staying();
    if (staying.length < 2) return undefined;
    const silo = stage.random.pick(staying);
    void how(stage, silo);
    return silo.name;
  };
}

/** What happens in a healthy cluster every day. */
export const GENTLE_FAULTS: readonly Fault[] = [
  { name: "join", isGentle: true, strike: ({ fleet }) => (void fleet.start(), "a new silo") },
  { name: "leave", isGentle: true, strike: leave(({ fleet }, silo) => fleet.retire(silo)) },
  { name: "drain", isGentle: true, strike: leave(({ fleet }, silo) => fleet.drain(silo)) },
  {
    name: "rolling restart",
    isGentle: true,
    strike: leave(({ fleet }, silo) => fleet.retire(silo).then(() => fleet.start(silo.host))),
  },
  {
    name: "clock skew",
    isGentle: true,
    strike: onSilo(({ random }, { name, process }) => {
      process.wallSkewMs = random.integer(-600_000, 600_000);
      return `${name} by ${process.wallSkewMs} ms`;
    }),
  },
  {
    name: "stall",
    isGentle: true,
    strike: onSilo((stage, { name, process }) => {
      const { now } = stage.cluster.world;
      if (now < (nextStallAt.get(stage) ?? 0)) return undefined;
      const forMs = Math.min(LONGEST_STALL_MS, stage.random.integer(100, 4_000));
      nextStallAt.set(stage, now + forMs + STALL_GAP_MS);
      process.pause();
      stage.undoAfter(forMs, () => process.resume());
      return `${name} for ${forMs} ms`;
    }),
  },
];
