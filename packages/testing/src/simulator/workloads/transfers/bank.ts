import { defineState, type GrainContext, grainInterface } from "@quern/core";
import { sleep } from "@quern/core/environment";
import { messageOf } from "@quern/core/errors";
import type { SiloBuilder } from "@quern/silo";
import type { SimulatedHost } from "../../../cluster/index.ts";
import { type Ending, type Ledger, MAX_ATTEMPTS, type Run } from "./ledger.ts";

export const OPENING_CENTS = 20;

export interface Book {
  cents: number;
  /** The runs that have changed it. */
  entries: number[];
}
export const Books = defineState("book", (): Book => ({ cents: OPENING_CENTS, entries: [] }));

interface Account {
  /** Gives the entries before its own. If the account would be overdrawn, it throws them. */
  add(run: number, cents: number): Promise<number[]>;
  book(): Promise<Book>;
  leave(): Promise<void>;
}
export const Account = grainInterface<Account>("Account", {
  methods: { add: { transaction: "join" }, book: { transaction: "createOrJoin", readOnly: true }, leave: {} },
});

export type Step =
  | { readonly is: "add"; readonly key: string; readonly cents: number }
  | { readonly is: "read"; readonly keys: readonly string[] }
  | { readonly is: "pause"; readonly ms: number }
  | { readonly is: "throw" }
  /** Without a teller, the inner transaction begins where the outer one runs. */
  | { readonly is: "nest"; readonly steps: readonly Step[]; readonly teller: string | undefined };

export type OnError = "pass" | "swallow" | "replace";

interface Teller {
  perform(run: number, steps: readonly Step[], onError: OnError): Promise<void>;
  /** It joins no transaction, and keeps the teller's other such calls waiting. */
  performApart(steps: readonly Step[]): Promise<Ending | undefined>;
}
export const Teller = grainInterface<Teller>("Teller", {
  methods: { perform: { transaction: "createOrJoin" }, performApart: {} },
});

/** Where a transaction's function runs. */
export interface Place {
  readonly name: string;
  readonly grains: Pick<GrainContext, "getGrain" | "transaction">;
  sleep(durationMs: number): Promise<void>;
}

const OVERDRAWN = "Overdrawn after ";

/** The grains of the workload, and the function that its transactions run. */
export class Bank {
  readonly #ledger: Ledger;
  readonly #onActivate: (context: GrainContext) => unknown;

  constructor(ledger: Ledger, onActivate: (context: GrainContext) => unknown) {
    this.#ledger = ledger;
    this.#onActivate = onActivate;
  }

  configure(builder: SiloBuilder, host: SimulatedHost): void {
    builder.addGrainFactory(Teller, (grains) => {
      const place: Place = { name: `teller on ${host.name}`, grains, sleep: (ms) => sleep(host.environment.clock, ms) };
      return {
        perform: (id, steps, onError) =>
          this.perform(place, this.#ledger.run(id), steps).catch((error: unknown) => {
            // A call that did not join dooms nothing, so to swallow its error would commit half a transfer.
            if (onError === "pass" || error === this.#ledger.run(id).failedApart) throw error;
            this.#ledger.run(id).caught = error;
            if (onError === "replace") throw new Error("Declined.");
          }),
        performApart: (steps) => this.transact(place, steps),
      };
    });
    builder.addGrainFactory(Account, (context) => {
      const state = context.transactionalState(Books);
      return {
        onActivate: async () => void (await this.#onActivate(context)),
        add: (run, cents) =>
          state.update((book) => {
            if (book.cents + cents < 0) throw new RangeError(OVERDRAWN + JSON.stringify(book.entries));
            book.cents += cents;
            return book.entries.slice(0, book.entries.push(run) - 1);
          }),
        book: () => state.read((book) => book),
        leave: async () => context.deactivateOnIdle(),
      };
    });
  }

  transact(place: Place, steps: readonly Step[]): Promise<Ending | undefined> {
    return this.#ledger.transact(place.name, true, (begin) =>
      place.grains.transaction(() => this.perform(place, begin(), steps), { maxAttempts: MAX_ATTEMPTS }),
    );
  }

  async perform(place: Place, run: Run, steps: readonly Step[]): Promise<void> {
    try {
      for (const step of steps) await this.#take(place, run, step);
    } catch (error) {
      this.#ledger.noteFailure(error);
      throw error;
    }
  }

  async #take(place: Place, run: Run, step: Step): Promise<void> {
    const { grains } = place;
    if (step.is === "pause") return place.sleep(step.ms);
    if (step.is === "throw") throw new Error("The books look wrong.");
    if (step.is === "add") return this.#add(place, run, step.key, step.cents);
    if (step.is === "read") {
      const books = await Promise.all(step.keys.map((key) => grains.getGrain(Account, key).book()));
      return books.forEach(({ entries }, at) => this.#ledger.noteRead(run, step.keys[at] as string, entries));
    }
    run.inner = "possible";
    const nested =
      step.teller === undefined
        ? this.transact(place, step.steps)
        : grains.getGrain(Teller, step.teller).performApart(step.steps);
    const ending = await nested.catch((error: unknown) => {
      run.failedApart = error;
      throw error;
    });
    if (ending === "committed") run.inner = place.name.startsWith("teller") ? "committed in a teller" : "committed";
  }

  async #add({ grains }: Place, run: Run, key: string, cents: number): Promise<void> {
    try {
      this.#ledger.noteRead(run, key, await grains.getGrain(Account, key).add(run.id, cents));
      run.appended.push(key);
    } catch (error) {
      if (error instanceof RangeError)
        this.#ledger.noteRead(run, key, JSON.parse(messageOf(error).slice(OVERDRAWN.length)) as number[]);
      throw error;
    }
  }
}
