import { defineState, defineStream, grainInterface } from "@quern/core";
import type { Violation } from "../../checkers/index.ts";
import type { Workload } from "../workload.ts";
import { eventually } from "./eventually.ts";

interface Sink {
  follow(key: string): Promise<void>;
  taken(): Promise<number[]>;
}
const Implicit = grainInterface<Sink>("Implicit", { methods: { follow: {}, taken: {} } });
const Explicit = grainInterface<Sink>("Explicit", { methods: { follow: {}, taken: {} } });
const Numbers = defineStream<number>("numbers");
const Taken = defineState("taken", (): number[] => []);
const KEYS = ["s1", "s2", "s3"];

function breaches(who: string, taken: readonly number[], log: readonly number[]): Violation[] {
  if (taken.join() === log.join()) return [];
  return [
    { rule: "each event is taken once, in order", detail: `${who} has ${taken.join()}, and the log ${log.join()}.` },
  ];
}

/** Publishers, and implicit, explicit and client subscribers. Each must end with exactly what the log holds. */
export const streams: Workload = {
  name: "streams",
  testSeeds: 25,
  start({ random, history }) {
    const following = new Set<string>();
    const heard = new Map<string, number[]>();
    const violations: Violation[] = [];
    return {
      configureSilo(builder) {
        // The order of a lane is what is checked here, so no event may leave it as a dead letter.
        builder.configure({ streams: { maxAttempts: 1_000 } });
        for (const contract of [Implicit, Explicit]) {
          const options = contract === Implicit ? { implicitStreams: [Numbers], idleMs: 2_000 } : {};
          builder.addGrainFactory(
            contract,
            (context) => {
              const taken = context.state(Taken);
              context.onStream(Numbers, async (event) => {
                if (random.chance(0.03)) throw new Error("Not now.");
                await taken.commit((events) => void events.push(event));
              });
              return {
                follow: async (key) => void (await context.getStream(Numbers, key).subscribe({ from: "start" })),
                taken: async () => taken.value,
              };
            },
            options,
          );
        }
      },
      async act({ name, grains }) {
        const key = random.pick(KEYS);
        const stream = grains.getStream(Numbers, key);
        if (random.chance(0.05))
          return grains
            .getGrain(Explicit, key)
            .follow(key)
            .then(
              () => void following.add(key),
              () => {},
            );
        if (name === "client1/1" && !heard.has(key)) {
          const events: number[] = [];
          return stream
            .subscribe((event) => events.push(event), { from: "start" })
            .then(
              () => void heard.set(key, events),
              () => {},
            );
        }
        await Promise.all(
          Array.from({ length: random.integer(1, 3) }, () => history.call(name, key, (id) => stream.publish(id)).ended),
        );
      },
      async finish(caller) {
        for (const key of KEYS) {
          const stream = caller.grains.getStream(Numbers, key);
          const log: number[] = [];
          await stream.publish(0);
          for await (const { event } of stream.events({ from: "start" })) if (log.push(event) && event === 0) break;
          const calls = history.calls.filter(({ grain }) => grain === key);
          for (const call of calls) {
            const count = log.filter((id) => id === call.id).length;
            const isRight = call.outcome === "unknown" ? count <= 1 : count === Number(call.outcome === "ok");
            if (!isRight)
              violations.push({
                rule: "no acknowledged event is lost",
                detail: `Event ${call.id} (${call.outcome}) is stored ${count} times.`,
              });
            const overtaken = calls.find(
              (other) =>
                other.outcome === "ok" &&
                other.returnedAt < call.invokedAt &&
                count > 0 &&
                log.indexOf(other.id) > log.indexOf(call.id),
            );
            if (overtaken !== undefined)
              violations.push({ rule: "events keep their order", detail: `${call.id} is before ${overtaken.id}.` });
          }
          const takers = new Map([
            ["Implicit", (): Promise<number[]> => caller.grains.getGrain(Implicit, key).taken()],
          ]);
          if (following.has(key)) takers.set("Explicit", () => caller.grains.getGrain(Explicit, key).taken());
          if (heard.has(key)) takers.set("client", async () => heard.get(key) ?? []);
          for (const [who, taken] of takers) {
            await eventually(caller, async () => (await taken()).includes(0));
            violations.push(...breaches(`${who}/${key}`, await taken(), log));
          }
        }
      },
      check: () => violations,
    };
  },
};
