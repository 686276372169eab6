import { partitionKeyOf } from "@quern/client/features/streams";
import type { Silo } from "quern/silo";
import { percentile, printMeasurement } from "../load.ts";
import { rowPayload } from "../payload.ts";
import { runMode } from "./hosts.ts";
import { newsOf, sizedSilo } from "./sized-streams.ts";

const STEPS = 100;
const BATCH = 20;
const EVENTS = STEPS * BATCH;
const WARM_UP_REWINDS = 10;
const ALL_REWINDS = 60;
const OTHERS = { small: 1, large: 100 };
type Size = keyof typeof OTHERS;

const logOf = (key: string): string => partitionKeyOf("any", `news/${key}`, 16);
const neighbours = Array.from({ length: 10_000 }, (_, at) => `other-${at}`).filter(
  (key) => logOf(key) === logOf("own"),
);

/** The stream's events are spread evenly among the others. */
async function fill(silo: Silo, size: Size): Promise<void> {
  const batch = Array.from({ length: BATCH }, () => rowPayload);
  const streams = ["own", ...neighbours.slice(0, OTHERS[size])].map((key) => silo.getStream(newsOf(size), key));
  for (let step = 0; step < STEPS; step++) await Promise.all(streams.map((stream) => stream.publishBatch(batch)));
}

let read = 0;

async function timedRewind(silo: Silo, size: Size): Promise<number> {
  // Readers share recent reads for as long as the log ends at the same place.
  await silo.getStream(newsOf(size), neighbours[0] ?? "").publish(rowPayload);
  const startedAt = performance.now();
  let count = 0;
  for await (const { event } of silo.getStream(newsOf(size), "own").events({ from: "start" })) {
    if (event.length === rowPayload.length) read++;
    if (++count === EVENTS) break;
  }
  return performance.now() - startedAt;
}

async function compare(silo: Silo, phase: string): Promise<Record<string, number>> {
  const times: Record<Size, number[]> = { small: [], large: [] };
  for (let at = 0; at < ALL_REWINDS; at++) {
    const order: Size[] = at % 2 === 0 ? ["large", "small"] : ["small", "large"];
    for (const size of order) times[size].push(await timedRewind(silo, size));
  }
  const median = (size: Size): number => percentile(times[size].slice(WARM_UP_REWINDS), 0.5);
  const [small, large] = [median("small"), median("large")];
  return { [`${phase}Small`]: small, [`${phase}Large`]: large, [`${phase}Ratio`]: large / small };
}

async function rewind(): Promise<void> {
  const first = await sizedSilo().start();
  await fill(first, "small");
  await fill(first, "large");
  const recent = await compare(first, "recent");
  await first.stop();
  const filed = await compare(await sizedSilo().start(), "filed");
  printMeasurement({ figures: { ...recent, ...filed }, check: { expected: 4 * ALL_REWINDS * EVENTS, actual: read } });
}

await runMode({ rewind });
