import { monitorEventLoopDelay } from "node:perf_hooks";
import { setTimeout as delay } from "node:timers/promises";
import { type GrainContext, grainInterface } from "quern";
import type { Silo, SiloBuilder } from "quern/silo";
import { percentile, printMeasurement, retainedBytes, sumOver } from "../load.ts";
import { announce, startServer } from "../server-process.ts";
import { runMode } from "./hosts.ts";
import { metered } from "./metered.ts";
import { database, newsOf, SIZES, type Size, sizedSilo } from "./sized-streams.ts";

const MANY = 100_000;
const WARM_UP_SUBSCRIPTIONS = 300;
const ALL_SUBSCRIPTIONS = 1_000;
const HEAP_SAMPLES = 10;
const PATIENCE_MS = 120_000;

interface Following {
  follow(size: Size): Promise<number>;
  leave(): Promise<void>;
}
const Follower = grainInterface<Following>("Follower", { methods: { follow: {}, leave: {} } });
const STREAMS = SIZES.map(newsOf);
/** The deliveries to this process, each with all that was waiting: the first of each, and the others. */
let [reached, repeated] = [0, 0];

function follower(context: GrainContext): Following {
  let subscription: { unsubscribe(): Promise<void> } | undefined;
  let lastToken = "";
  for (const stream of STREAMS) {
    context.onStreamBatch(stream, (events) => {
      const token = events.at(-1)?.token ?? "";
      if (token <= lastToken) return void repeated++;
      lastToken = token;
      reached++;
    });
  }
  return {
    async follow(size) {
      subscription = await context.getStream(newsOf(size), "all").subscribe();
      return 1;
    },
    leave: async () => subscription?.unsubscribe(),
  };
}

function withFollowers(builder: SiloBuilder = sizedSilo()): SiloBuilder {
  return builder.addGrainFactory(Follower, follower);
}

async function fill(silo: Silo, counts: Partial<Record<Size, number>>): Promise<number> {
  let sum = 0;
  for (const size of SIZES)
    sum += await sumOver(counts[size] ?? 0, (at) => silo.getGrain(Follower, `${size}-${at}`).follow(size));
  return sum;
}

async function countSubscribers(silo: Silo): Promise<number> {
  let sum = 0;
  for (const stream of STREAMS) sum += (await silo.getStream(stream, "all").subscriptions()).length;
  return sum;
}

/** Each new subscriber leaves again, so that the counts stay. */
async function subscribe(): Promise<void> {
  let written = 0;
  const silo = await withFollowers(sizedSilo(metered(database(), (_, bytes) => (written += bytes)))).start();
  const expected = await fill(silo, { small: 100, medium: 1_000, large: MANY });
  const bytes = { small: 0, medium: 0, large: 0 };
  const times: Record<Size, number[]> = { small: [], medium: [], large: [] };
  for (let at = 0; at < ALL_SUBSCRIPTIONS; at++) {
    for (const size of at % 2 === 0 ? SIZES : SIZES.toReversed()) {
      const newcomer = silo.getGrain(Follower, `new-${SIZES.indexOf(size)}-${at}`);
      await newcomer.leave();
      const [startedAt, before] = [performance.now(), written];
      await newcomer.follow(size);
      if (at >= WARM_UP_SUBSCRIPTIONS) {
        times[size].push(performance.now() - startedAt);
        bytes[size] += written - before;
      }
      await newcomer.leave();
    }
  }
  const median = (size: Size): number => percentile(times[size], 0.5);
  const figures: Record<string, number> = {
    bytesRatio: bytes.large / bytes.small,
    timeRatio: median("large") / median("small"),
  };
  for (const size of SIZES) {
    figures[`${size}Bytes`] = bytes[size] / times[size].length;
    figures[`${size}Time`] = median(size);
  }
  printMeasurement({ figures, check: { expected, actual: await countSubscribers(silo) } });
}

/** In a process of its own, so that its grains leave nothing in this heap. */
async function fillApart(counts: Partial<Record<Size, number>>): Promise<void> {
  await (await startServer(new URL(import.meta.url), ["filler", JSON.stringify(counts)])).stop();
}

async function filler(): Promise<void> {
  const silo = await withFollowers().start();
  await fill(silo, JSON.parse(process.argv[3] ?? ""));
  await silo.stop();
  announce("filled");
  await new Promise(() => {});
}

async function untilReached(count: number, reachedElsewhere = async (): Promise<number> => 0): Promise<number> {
  for (const endAt = performance.now() + PATIENCE_MS; ; await delay(20)) {
    const all = reached + (await reachedElsewhere());
    if (all >= count || performance.now() > endAt) return all;
  }
}

/** No silo hosts the subscribers' type, so they wait. Those of the earlier sizes go on waiting, and are subtracted. */
async function waiting(): Promise<void> {
  const counts = { small: 1_000, medium: 10_000, large: MANY };
  await fillApart(counts);
  const silo = await sizedSilo().start();
  for (const stream of STREAMS) await silo.getStream(stream, "warm-up").publish(new Uint8Array(1));
  await delay(6_000);
  const held = { small: 0, medium: 0, large: 0 };
  for (const size of SIZES) {
    const before = retainedBytes();
    await silo.getStream(newsOf(size), "all").publish(new Uint8Array(10_000));
    for (let sample = 0; sample < (size === "large" ? 3 : 1) * HEAP_SAMPLES; sample++) {
      await delay(300);
      held[size] = Math.max(held[size], (retainedBytes() - before) / 1e6);
    }
  }
  await silo.stop();
  await withFollowers().start();
  const expected = counts.small + counts.medium + counts.large;
  printMeasurement({
    figures: { ...held, smallRatio: held.large / held.small, mediumRatio: held.large / held.medium },
    check: { expected, actual: await untilReached(expected) },
  });
}

interface Probing {
  reached(): Promise<number>;
  repeated(): Promise<number>;
  /** Since the last time that it was asked. */
  longestStallMs(): Promise<number>;
}
const Probe = grainInterface<Probing>("Probe", { methods: { reached: {}, repeated: {}, longestStallMs: {} } });

function probe(): Probing {
  const delays = monitorEventLoopDelay({ resolution: 5 });
  delays.enable();
  return {
    reached: async () => reached,
    repeated: async () => repeated,
    async longestStallMs() {
      const longestMs = delays.max / 1e6;
      delays.reset();
      return longestMs;
    },
  };
}

async function peer(): Promise<void> {
  announce((await withFollowers().addGrainFactory(Probe, probe).start()).address);
  await new Promise(() => {});
}

async function fanOut(): Promise<void> {
  await fillApart({ large: MANY });
  await startServer(new URL(import.meta.url), ["peer"]);
  const silo = await withFollowers().start();
  const [own, other] = [probe(), silo.getGrain(Probe, "peer")];
  const longestStallMs = async (): Promise<number> =>
    Math.max(await own.longestStallMs(), await other.longestStallMs());
  const figures: Record<string, number> = {};
  let [expected, actual] = [0, 0];
  for (const phase of ["cold", "active"]) {
    await longestStallMs();
    const startedAt = performance.now();
    await silo.getStream(newsOf("large"), "all").publish(new Uint8Array(100));
    actual = await untilReached((expected += MANY), () => other.reached());
    figures[`${phase}Time`] = performance.now() - startedAt;
    // The checkpoints that follow count too.
    await delay(2_500);
    figures[`${phase}Stall`] = await longestStallMs();
  }
  figures.repeats = repeated + (await other.repeated());
  printMeasurement({ figures, check: { expected, actual } });
}

await runMode({ subscribe, waiting, fanOut, filler, peer });
