import { defineState, defineStream, grainInterface, type SourceMessage, type SourceOutput } from "@quern/core";
import type { Violation } from "../../../checkers/index.ts";
import type { Caller, Workload } from "../../workload.ts";
import { eventually } from "../eventually.ts";
import { Brokers } from "./brokers.ts";

interface Item {
  readonly id: number;
  /** A partition of the log, or "queue". */
  readonly origin: string;
  readonly keys: readonly string[];
  /** It cannot be decoded until the operator has seen its dead letter. */
  readonly isBad: boolean;
}

const Taker = grainInterface<{ taken(): Promise<number[]> }>("Taker", { methods: { taken: {} } });
const Items = defineStream<number>("items");
const Taken = defineState("taken", (): number[] => []);
const KEYS = ["s1", "s2", "s3", "s4"];

function itemOf({ data }: SourceMessage): Item {
  return JSON.parse(Buffer.from(data).toString()) as Item;
}

function breaches(who: string, taken: readonly number[], sent: readonly Item[]): Violation[] {
  const countOf = ({ id }: Item): number => taken.filter((each) => each === id).length;
  const wrong = sent
    .filter((item) => countOf(item) !== 1)
    .map((item) => `${item.id} of ${item.origin} ${countOf(item)} times`);
  if (wrong.length > 0 || taken.length !== sent.length)
    return [
      { rule: "each outside message takes effect once", detail: `${who} has ${wrong.join(", ") || "another's"}.` },
    ];
  const ordered = sent.filter(({ origin, isBad }) => origin !== "queue" && !isBad);
  return [...new Set(ordered.map(({ origin }) => origin))].flatMap((partition) => {
    const ids = ordered.filter(({ origin }) => origin === partition).map(({ id }) => id);
    const got = taken.filter((id) => ids.includes(id));
    return got.join() === ids.join()
      ? []
      : [{ rule: "a partition keeps its order", detail: `${who} has ${got.join()} of ${partition}.` }];
  });
}

/** Producers write to an outside log and queue. Grains, and a sink's reader that goes by ids, must get each message once, and a log's in order. */
export const sources: Workload = {
  name: "sources",
  testSeeds: 10,
  start(simulation) {
    const { random } = simulation;
    const brokers = new Brokers(
      random,
      () => simulation.isBusy,
      () => simulation.cluster.world.now,
    );
    const sent: Item[] = [];
    const mended = new Set<number>();
    const violations: Violation[] = [];
    const decode = (message: SourceMessage, output: SourceOutput): void => {
      const { id, keys, isBad } = itemOf(message);
      for (const key of keys) output.publish(Items, key, id);
      if (isBad && !mended.has(id)) throw new Error("It cannot be read.");
    };
    const replayAll = async ({ grains }: Caller): Promise<void> => {
      for (const letter of await grains.management.deadLetters({ kind: "source" })) {
        mended.add(itemOf(letter.args?.[0] as SourceMessage).id);
        await letter.replay();
      }
    };
    const produce = (): void => {
      const origin = random.pick(["queue", ...brokers.partitions.keys()]);
      const item = { id: sent.length, origin, keys: KEYS.filter(() => random.chance(0.4)), isBad: random.chance(0.03) };
      const data = Buffer.from(JSON.stringify(item));
      sent.push(item);
      if (origin === "queue") brokers.enqueue(data);
      else brokers.partitions.get(origin)?.push(data);
    };
    return {
      configureSilo(builder) {
        // Order is what is checked here, so no event may leave it as a stream's dead letter.
        builder.configure({ streams: { maxAttempts: 1_000 } });
        builder.addSource("log", brokers.logSource(), { decode }).addSource("queue", brokers.queueSource(), { decode });
        builder.addSink("out", brokers.sink(), { stream: Items, encode: String });
        builder.addGrainFactory(
          Taker,
          (context) => {
            const taken = context.state(Taken);
            context.onStream(Items, (id) => taken.commit((ids) => void ids.push(id)));
            return { taken: async () => taken.value };
          },
          { implicitStreams: [Items], idleMs: 2_000 },
        );
      },
      async act(caller) {
        if (brokers.partitions.size < 4 && random.chance(0.02))
          brokers.partitions.set(`p${brokers.partitions.size}`, []);
        if (random.chance(0.03)) return replayAll(caller).catch(() => {});
        for (let count = random.integer(1, 4); count > 0; count--) produce();
        await caller.sleep(random.integer(1, 100));
      },
      async finish(caller) {
        const takenBy = (key: string): Promise<number[]> => caller.grains.getGrain(Taker, key).taken();
        const sentTo = (key: string): Item[] => sent.filter(({ keys }) => keys.includes(key));
        const writtenTo = (key: string): number[] => {
          const byId = new Map(
            brokers.written.filter((message) => message.key === key).map(({ id, data }) => [id, data]),
          );
          return Array.from(byId.values(), (data) => Number(Buffer.from(data).toString()));
        };
        await eventually(caller, async () => {
          await replayAll(caller);
          if (KEYS.some((key) => writtenTo(key).length < sentTo(key).length)) return false;
          for (const key of KEYS) if ((await takenBy(key)).length < sentTo(key).length) return false;
          return brokers.queue.size === 0;
        });
        // Time for a repeat to show.
        await caller.sleep(10_000);
        for (const key of KEYS) violations.push(...breaches(`Taker/${key}`, await takenBy(key), sentTo(key)));
        for (const key of KEYS)
          violations.push(...breaches(`The sink, by id, for ${key}`, writtenTo(key), sentTo(key)));
        if (brokers.queue.size > 0)
          violations.push({ rule: "a queue's messages are acknowledged", detail: `${brokers.queue.size} are left.` });
      },
      check: () => violations,
      outsideMessages: () => sent.length,
    };
  },
};
