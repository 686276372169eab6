import { currentCall, withOptions } from "quern";
import type { GrainOptions, SiloOptions } from "quern/silo";
import { RunningSilo } from "../../packages/silo/src/host/builder/silo.ts";
import { cluster, grain, never, recordingLogger } from "./rig.ts";

export const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];

const methods = {
  ...Object.fromEntries(["work", "which", "where", "quit", "move", "hang", "tick", "ring"].map((name) => [name, {}])),
  read: { readOnly: true },
  poll: { alwaysInterleave: true },
  free: { alwaysInterleave: true },
  long: { timeoutMs: HOUR },
  tell: { oneWay: true },
  tellLater: { oneWay: true, timeoutMs: 10 * MINUTE },
};

/** A cluster with one grain type whose turns take as long as they are told. Each answers with its activation's number. */
export async function jobs({ silos = 1, options = {} as GrainOptions, siloOptions = {} as SiloOptions } = {}) {
  const events: string[] = [];
  const log = recordingLogger();
  let count = 0;
  const Job = grain(
    "Job",
    options.statelessWorker ? methods : { ...methods, count: { streaming: true } },
    ({ context, wait }) => {
      const number = ++count;
      let ring = () => {};
      const work = async (ms = 0) => {
        const { signal } = currentCall();
        await wait(ms);
        if (signal.aborted) events.push("aborted");
        return number;
      };
      const tell = async (ms = 0) => void (events.push("told"), await wait(ms));
      return {
        work,
        read: work,
        free: work,
        long: work,
        tell,
        tellLater: tell,
        which: async () => number,
        where: async () => context.siloAddress,
        quit: (ms: number) => (context.deactivateOnIdle(), work(ms)),
        move: (ms: number) => (context.migrateOnIdle(), work(ms)),
        hang: () => (currentCall().signal.addEventListener("abort", () => events.push("aborted")), never()),
        poll: () => new Promise((resolve) => (ring = () => resolve(number))),
        ring: async () => ring(),
        async tick(ms: number) {
          const tick = (signal: AbortSignal) => wait(ms).then(() => events.push(signal.aborted ? "aborted" : "ticked"));
          context.setTimer(tick, { periodMs: 100 });
        },
        async *count(last: number) {
          try {
            for (let item = 1; item <= last; item++) yield item;
          } finally {
            events.push("closed");
          }
        },
        onDeactivate: (reason: string) => void events.push(`${context.key} ${reason}`),
      };
    },
    options,
  );
  const test = await cluster({ silos, siloOptions, configure: (silo, host) => Job.add(silo.useLogger(log), host) });
  const job = (key = "a", timeoutMs = 30 * DAY, source: Pick<typeof test.client, "getGrain"> = test.client) =>
    withOptions(source.getGrain(Job.contract, key), { timeoutMs });
  const runtime = (at = 0) => RunningSilo.featuresOf(test.silos[at]!).runtime;
  const logged = (pattern: RegExp) => log.lines.filter(({ message }) => pattern.test(message));
  return { test, job, events, runtime, logged, activations: () => count };
}
