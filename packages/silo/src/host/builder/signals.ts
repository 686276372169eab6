import type { Silo } from "./silo.ts";

const SIGNALS = ["SIGINT", "SIGTERM"] as const;

/** Stops the silo at the first signal, also one that comes while it starts. A second one ends the process as usual. */
export async function runUntilSignal(start: () => Promise<Silo>): Promise<Silo> {
  const release = (): void => {
    for (const signal of SIGNALS) process.off(signal, onSignal);
  };
  const onSignal = (): void => {
    release();
    starting.then((silo) => silo.stop()).catch(() => {});
  };
  for (const signal of SIGNALS) process.on(signal, onSignal);
  const starting = start();
  starting.then((silo) => silo.closed.catch(() => void (process.exitCode = 1))).then(release, release);
  return starting;
}
