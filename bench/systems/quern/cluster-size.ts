import type { Environment } from "@quern/core/environment";
import type { BackEnd } from "quern";
import { memory } from "quern/providers/memory";
import { testCluster } from "quern/testing";
import { printMeasurement } from "../load.ts";
import { Counter, CounterGrain } from "./counter.ts";

const counts = { frames: 0, pings: 0, table: 0 };

/** Keep-alives come in bursts, so they are counted apart. No other frame is that short. */
function count(frame: Uint8Array): void {
  counts[frame.length <= 3 ? "pings" : "frames"]++;
}

/** Every frame passes the end that dialled, in one direction or the other. */
function countingFrames({ network, ...rest }: Environment): Environment {
  const connect: typeof network.connect = (options, events) => {
    const channel = network.connect(options, {
      onFrame: (frame) => (count(frame), events.onFrame(frame)),
      onDrain: () => events.onDrain(),
      onClose: (error) => events.onClose(error),
    });
    const send = channel.send.bind(channel);
    return Object.assign(channel, { send: (frame: Uint8Array) => (count(frame), send(frame)) });
  };
  return { ...rest, network: { connect, listen: (options, accept) => network.listen(options, accept) } };
}

const backEnd = memory();
const table: BackEnd = {
  ...backEnd,
  async open(options) {
    const opened = await backEnd.open(options);
    const membership = new Proxy(opened.membership ?? {}, {
      get(store, name): unknown {
        const member: unknown = Reflect.get(store, name);
        return typeof member === "function"
          ? (...args: unknown[]) => (counts.table++, member.apply(store, args))
          : member;
      },
    });
    return { membership, close: () => opened.close() } as typeof opened;
  },
};

const silos = Number(process.argv[2]);
const cluster = await testCluster({
  silos,
  clientOptions: { gateways: ["silo1:11111"] },
  configure: (builder, host) =>
    builder
      .useEnvironment(countingFrames(host.environment))
      .useClustering(host.connect(table))
      .addGrain(Counter, CounterGrain),
});

/** What `work` adds, with the simulated seconds that it took. */
async function costOf(work: () => Promise<unknown>): Promise<typeof counts & { seconds: number }> {
  const [before, startedAt] = [{ ...counts }, cluster.now];
  await work();
  return {
    frames: counts.frames - before.frames,
    pings: counts.pings - before.pings,
    table: counts.table - before.table,
    seconds: (cluster.now - startedAt) / 1000,
  };
}

const expected = 2000;
let actual = 0;
async function callEach(prefix: string, amount: number): Promise<void> {
  for (let at = 0; at < expected; at++)
    actual += await (cluster.silos[0]?.getGrain(Counter, prefix + at).add(amount) ?? 0);
}

await callEach("connect-", 0);
await cluster.advanceTime(10_000);
// Three minutes hold a whole number of keep-alive periods at each size.
const idle = await costOf(async () => {
  for (let step = 0; step < 15; step++) await cluster.advanceTime(12_000);
});
const beyondIdle = (cost: typeof idle, field: "frames" | "table"): number =>
  cost[field] - (idle[field] / idle.seconds) * cost.seconds;
const calls = await costOf(() => callEach("cold-", 1));
const join = await costOf(async () => {
  await cluster.addSilo();
  await cluster.advanceTime(3_000);
});
printMeasurement({
  figures: {
    call: beyondIdle(calls, "frames") / expected,
    background: (idle.frames + idle.pings) / idle.seconds / silos,
    table: idle.table / idle.seconds / silos,
    "join frames": beyondIdle(join, "frames"),
    "join table": beyondIdle(join, "table"),
  },
  check: { expected, actual },
});
process.exit();
