import { setTimeout as sleep } from "node:timers/promises";
import { drive, keys, printMeasurement, sumOver } from "../load.ts";
import { startServer } from "../server-process.ts";
import { Counter } from "./counter.ts";
import { clientOf, connect, runMode, startHost } from "./hosts.ts";

async function start(): Promise<void> {
  const startedAt = performance.now();
  await startServer(new URL("first-answer.mjs", import.meta.url), [], []);
  const time = performance.now() - startedAt;
  const actual = await (await connect()).getGrain(Counter, "first").add(0);
  printMeasurement({ figures: { time }, check: { expected: 1, actual } });
}

/** A grain that has not answered is asked again every 250 ms, so that one hanging call is not what is measured. */
async function recovery(): Promise<void> {
  const victim = await startHost();
  const client = await clientOf(2);
  const silent = new Set(keys.map((key) => client.getGrain(Counter, key)));
  await drive(
    [...silent].map((counter) => () => counter.add(1)),
    0,
  );
  victim.kill();
  const killedAt = performance.now();
  let time = 0;
  while (silent.size > 0 && performance.now() - killedAt < 150_000) {
    for (const counter of silent) {
      counter.add(0).then(
        () => silent.delete(counter) && (time = performance.now() - killedAt),
        () => {},
      );
    }
    await sleep(250);
  }
  printMeasurement({ figures: { time }, check: { expected: keys.length, actual: keys.length - silent.size } });
}

/** The table still shows three active silos, which the new one must evict and wait out. */
async function restart(): Promise<void> {
  const victims = [await startHost(), await startHost(), await startHost()];
  for (const victim of victims) victim.kill();
  const killedAt = performance.now();
  const client = await clientOf(1);
  const actual = await sumOver(keys.length, (at) => client.getGrain(Counter, `counter-${at}`).add(1));
  printMeasurement({ figures: { time: performance.now() - killedAt }, check: { expected: keys.length, actual } });
}

await runMode({ start, recovery, restart });
