import {
  defineJournal,
  defineState,
  defineStream,
  Grain,
  type GrainContext,
  grainInterface,
  observerInterface,
} from "quern";
import type { SiloBuilder } from "quern/silo";

const contract = (name: string, methods: object) =>
  grainInterface<Record<string, any>>(name, { methods: methods as never });

export const Wallet = contract("Wallet", {
  change: { transaction: "join" },
  view: { transaction: "createOrJoin", readOnly: true },
});
const Funds = defineState("funds", () => ({ cents: 0, last: {} as Record<string, number> }));

class WalletGrain extends Grain {
  readonly #funds = this.context.transactionalState(Funds);

  /** Says whether the payer's transfer of that number is new here. Half a transfer would show as a disagreement. */
  change(payer: string, number: number, cents: number) {
    return this.#funds.update((funds) => {
      if (number <= (funds.last[payer] ?? 0)) return false;
      funds.last[payer] = number;
      funds.cents += cents;
      return true;
    });
  }

  view() {
    return this.#funds.read(({ cents }) => cents);
  }
}

export const Ticks = defineStream<number>("ticks");
export const Sales = defineStream<number>("sales");
export const Watcher = observerInterface<{ hear(): Promise<void> }>("Watcher", { methods: { hear: {} } });
export const Till = contract("Till", { sell: { idempotent: true }, watch: {}, view: {} });
const Sold = defineState("sold", () => ({ count: 0, reminded: 0 }));

class TillGrain extends Grain {
  readonly #sold = this.context.state(Sold);
  readonly #watchers = this.context.observers<{ hear(): Promise<void> }>();

  async onActivate() {
    this.context.setTimer(() => this.#watchers.notify((watcher) => watcher.hear()), { periodMs: 500 });
    if (!(await this.context.reminders.get("count"))) await this.context.reminders.set("count", { periodMs: 1_000 });
  }

  onReminder() {
    this.#sold.value.reminded++;
    return this.#sold.write();
  }

  sell() {
    return this.#sold.commit((sold, outbox) => {
      outbox.publish(Sales, this.context.key, ++sold.count);
      return sold.count;
    });
  }

  async watch(watcher: { hear(): Promise<void> }) {
    this.#watchers.add(watcher);
  }

  async view() {
    return this.#sold.value;
  }
}

export const Bookkeeper = contract("Bookkeeper", { view: {} });
const Books = defineState("books", () => ({ sales: 0, disorder: 0 }));
// A publish that is repeated stores its event again, so a tick may come twice. None may be skipped.
const Log = defineJournal("ticks", {
  initial: () => ({ last: 0, gaps: 0 }),
  apply: ({ last, gaps }, tick: number) => ({ last: Math.max(last, tick), gaps: gaps + Number(tick > last + 1) }),
});

function bookkeeper(context: GrainContext) {
  const books = context.state(Books);
  const log = context.journal(Log);
  context.onStream(Ticks, (tick) => log.append(tick));
  context.onStream(Sales, (sale) => books.commit((value) => void (value.disorder += Number(sale !== ++value.sales))));
  return { view: async () => ({ ...books.value, ...log.state }) };
}

export function configure(builder: SiloBuilder): void {
  builder
    .addGrain(Wallet, WalletGrain)
    .addGrain(Till, TillGrain)
    .addGrainFactory(Bookkeeper, bookkeeper, { implicitStreams: [Ticks, Sales] });
}
