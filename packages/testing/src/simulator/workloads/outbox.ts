import { defineJournal, defineState, defineStream, grainInterface, withOptions } from "@quern/core";
import type { Violation } from "../../checkers/index.ts";
import type { Workload } from "../workload.ts";
import { eventually } from "./eventually.ts";

interface Sender {
  order(id: number): Promise<number>;
  orders(): Promise<number[]>;
  note(id: number): Promise<void>;
  notes(): Promise<[fromState: number[], fromLog: number[]]>;
}
const Sender = grainInterface<Sender>("Sender", {
  methods: { order: { idempotent: true }, orders: {}, note: {}, notes: {} },
});
interface Receiver {
  record(id: number): Promise<void>;
}
const Receiver = grainInterface<Receiver>("Receiver", { methods: { record: {} } });
const Placed = defineStream<number>("placed");
const Ids = defineState("ids", (): number[] => []);
const Notes = defineJournal("notes", {
  initial: (): number[] => [],
  apply: (notes, id: number) => [...notes, id],
  snapshotEvery: 3,
});
const KEYS = ["a", "b", "c"];

/** Commits with keys and outboxes, and journal appends. Each takes effect once, with no later call to help it along. */
export const outbox: Workload = {
  name: "outbox",
  testSeeds: 25,
  start(simulation) {
    const { random, history } = simulation;
    const isNote = new Set<number>();
    /** What each receiver held when it last committed. A sent message counts up, and a published one down. */
    const received = new Map<string, number[]>();
    const violations: Violation[] = [];
    const expectOnce = (rule: string, stored: readonly number[], key: string, ofNotes: boolean): void => {
      for (const { id, outcome } of history.calls.filter(
        (call) => call.grain === key && isNote.has(call.id) === ofNotes,
      )) {
        const count = stored.filter((each) => each === id).length;
        if (outcome === "unknown" ? count > 1 : count !== Number(outcome === "ok"))
          violations.push({ rule, detail: `Call ${id} (${outcome}) took effect ${count} times.` });
      }
    };
    return {
      configureSilo(builder) {
        builder.addGrainFactory(
          Sender,
          (context) => {
            const [ids, journal] = [context.state(Ids), context.journal(Notes)];
            return {
              order: (id) =>
                ids.commit((list, out) => {
                  out.send(Receiver, context.key).record(id);
                  out.publish(Placed, context.key, -id);
                  return list.push(id);
                }),
              orders: async () => ids.value,
              note: (id) => journal.append(id),
              notes: async () => [journal.state, await journal.events()],
            };
          },
          { idleMs: random.pick([500, 600_000]) },
        );
        builder.addGrainFactory(
          Receiver,
          (context) => {
            const ids = context.state(Ids);
            const record = async (id: number): Promise<void> => {
              await ids.commit((list) => void list.push(id));
              if (ids.value.length >= (received.get(context.key)?.length ?? 0))
                received.set(context.key, [...ids.value]);
            };
            context.onStream(Placed, record);
            return { record };
          },
          { implicitStreams: [Placed] },
        );
      },
      act({ name, grains }) {
        const key = random.pick(KEYS);
        const sender = grains.getGrain(Sender, key);
        const order = (id: number): Promise<number> => withOptions(sender, { idempotencyKey: `order ${id}` }).order(id);
        const twice = async (id: number): Promise<void> => {
          const [first, second] = [await order(id), await order(id).catch(() => undefined)];
          if (second !== undefined && second !== first)
            violations.push({ rule: "a repeated key gives the stored result", detail: `Call ${id}.` });
        };
        return history.call(
          name,
          key,
          random.pick([order, twice, (id: number): Promise<void> => (isNote.add(id), sender.note(id))]),
        ).ended;
      },
      async finish(caller) {
        for (const process of simulation.cluster.processes) process.wallSkewMs = 600_000;
        const missing = (): number[] =>
          history.calls.flatMap(({ id, grain, outcome }) =>
            outcome !== "ok" || isNote.has(id) || [id, -id].every((each) => received.get(grain)?.includes(each))
              ? []
              : [id],
          );
        await eventually(caller, () => missing().length === 0);
        if (missing().length > 0)
          violations.push({ rule: "an outbox empties by itself", detail: `Orders ${missing().join()}.` });
        for (const key of KEYS) {
          const sender = caller.grains.getGrain(Sender, key);
          const [orders, [fromState, fromLog]] = [await sender.orders(), await sender.notes()];
          expectOnce("a commit takes effect once", orders, key, false);
          expectOnce("an append takes effect once", fromLog, key, true);
          if (fromState.join() !== fromLog.join())
            violations.push({ rule: "a journal's state follows from its log", detail: key });
          const effects = (sign: number): string =>
            (received.get(key) ?? []).flatMap((id) => (id * sign > 0 ? [id * sign] : [])).join();
          const isWhole = (): boolean => effects(1) === orders.join() && effects(-1) === orders.join();
          await eventually(caller, isWhole);
          if (!isWhole())
            violations.push({
              rule: "each outbox message takes effect once",
              detail: `${key}: ${orders.join()} gave ${effects(1)} and ${effects(-1)}.`,
            });
        }
      },
      check: () => violations,
    };
  },
};
