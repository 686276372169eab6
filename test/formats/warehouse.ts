import { type BackEnd, defineState, defineTable, type GrainContext, grainInterface, type OutboxLetter } from "quern";
import { siloBuilder } from "quern/silo";

// The application that wrote fixtures/sqlite-2.db.gz. Its silo was killed when these depots held:
// - "tables": ROWS;
// - "counted": an addition of 1 under each of the keys "key-1" to "key-20", in that order, and then a delivery of 1 from
//   each of the depots "1" to "12". Those still held that delivery, and after it an unsent one of 100;
// - "shipper": the unsent deliveries 101 to 140 for "shop", in a state that only its wake-up opens again;
// - "planner": a committed reminder that had not reached the reminder store;
// - "cleared": the last 500 of 1,500 bins that a clear had yet to delete, and the bin 7 that was put after it;
// - "unlucky": a dead letter, of which it had heard: a delivery of 13 that "picky" had committed and then refused.
export const ROWS = {
  names: ["", "a", "a\0", "z", "鍵", "😀"],
  bins: [Number.MIN_SAFE_INTEGER, -1, 0, 2 ** 32, Number.MAX_SAFE_INTEGER],
  slots: [
    ["a", -1],
    ["a", 2],
    ["a", 10],
    ["ab", 0],
  ] as [string, number][],
};

const Stock = defineState("stock", () => ({ count: 0, deliveries: [] as number[], heard: [] as string[] }));
const Dock = defineState("dock", () => ({}));
const Names = defineTable<string, Set<string>>("names", { key: "string" });
const Bins = defineTable<number, number>("bins", { key: "integer" });
const Slots = defineTable<[string, number], bigint>("slots", { key: ["string", "integer"] });
const CENTURY_MS = 100 * 365 * 86_400_000;

interface Methods {
  fill(rows: typeof ROWS): Promise<void>;
  clear(): Promise<void>;
  add(count: number): Promise<number>;
  ship(to: string, counts: number[]): Promise<void>;
  deliver(count: number): Promise<void>;
  plan(): Promise<void>;
  view(): Promise<ReturnType<typeof Stock.initial>>;
  rows(): Promise<Record<keyof typeof ROWS, unknown[]>>;
  reminders(): Promise<unknown[]>;
}
export const Depot = grainInterface<Methods>("Depot", {
  methods: {
    fill: {},
    clear: {},
    add: { idempotent: true },
    ship: {},
    deliver: {},
    plan: {},
    view: {},
    rows: {},
    reminders: {},
  },
});

/** Wraps the commit of each delivery, and may hang or throw. */
type Gate = (count: number, commit: () => Promise<void>) => Promise<void>;

function depot(context: GrainContext, gate: Gate) {
  const stock = context.state(Stock);
  const [names, bins, slots] = [stock.table(Names), stock.table(Bins), stock.table(Slots)];
  const methods: Methods = {
    fill: (rows) =>
      stock.commit(() => {
        for (const name of rows.names) names.put(name, new Set([name]));
        for (const bin of rows.bins) bins.put(bin, bin);
        for (const slot of rows.slots) slots.put(slot, BigInt(slot[1]));
      }),
    clear: () => stock.clear(),
    add: (count) => stock.commit((value) => (value.count += count)),
    async ship(to, counts) {
      const dock = context.state(Dock);
      await dock.read();
      await dock.commit((_, outbox) => {
        for (const count of counts) outbox.send(Depot, to).deliver(count);
      });
    },
    deliver: (count) => gate(count, () => stock.commit((value) => void value.deliveries.push(count))),
    plan: () =>
      stock.commit((_, outbox) =>
        outbox.setReminder("restock", { at: new Date("2200-01-01T00:00:00Z"), periodMs: 1000, payload: [1n] }),
      ),
    view: async () => stock.value,
    rows: async () => ({ names: await names.list(), bins: await bins.list(), slots: await slots.list() }),
    reminders: () => context.reminders.list(),
  };
  return {
    ...methods,
    onReminder() {},
    onDeadLetter: ({ error }: OutboxLetter) => stock.commit((value) => void value.heard.push(error)),
  };
}

export function openWarehouse(backEnd: BackEnd, gate: Gate = (_, commit) => commit()) {
  return siloBuilder({ idempotency: { windowMs: CENTURY_MS }, outbox: { retryForMs: 0 }, logLevel: "silent" })
    .use(backEnd)
    .addGrainFactory(Depot, (context) => depot(context, gate))
    .start();
}
