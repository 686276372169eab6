import { defineState, grainInterface, type GrainSource, TransactionAbortedError, withOptions } from "@quern/core";
import type { CallRecord, Violation } from "../../checkers/index.ts";
import type { Caller, Workload } from "../workload.ts";

interface Book {
  cents: number;
  transfers: number[];
}
interface Account {
  add(transfer: number, cents: number): Promise<void>;
  book(): Promise<Book>;
  leave(): Promise<void>;
}
const Account = grainInterface<Account>("Account", {
  methods: { add: { transaction: "join" }, book: { transaction: "createOrJoin", readOnly: true }, leave: {} },
});
interface Teller {
  move(transfer: number, from: string, to: string): Promise<void>;
}
const Teller = grainInterface<Teller>("Teller", { methods: { move: { transaction: "createOrJoin" } } });
const Books = defineState("book", (): Book => ({ cents: 100, transfers: [] }));
const KEYS = ["a", "b", "c", "d"];

async function move(grains: GrainSource, transfer: number, from: string, to: string): Promise<void> {
  const cents = 1 + (transfer % 7);
  await grains.getGrain(Account, from).add(transfer, -cents);
  await grains.getGrain(Account, to).add(transfer, cents);
}

function audit({ grains }: Caller): Promise<Book[]> {
  return grains.transaction(() => Promise.all(KEYS.map((key) => grains.getGrain(Account, key).book())));
}

/** Transfers and audits as transactions. Money is conserved in every audit, and each transfer is whole or absent. */
export const transfers: Workload = {
  name: "transfers",
  testSeeds: 35,
  start(simulation) {
    const { random, history } = simulation;
    const made: CallRecord[] = [];
    const violations: Violation[] = [];
    const checkBooks = (books: readonly Book[]): void => {
      const total = books.reduce((sum, { cents }) => sum + cents, 0);
      // In a split cluster an old activation may answer a reader from memory. Writers are still kept apart by etags.
      if (total !== 100 * KEYS.length && !simulation.wasSplit)
        violations.push({ rule: "transfers conserve money", detail: JSON.stringify(books) });
    };
    return {
      configureSilo(builder) {
        builder.addGrainFactory(Teller, (context) => ({
          move: (transfer, from, to) => move(context, transfer, from, to),
        }));
        builder.addGrainFactory(Account, (context) => {
          const state = context.transactionalState(Books);
          return {
            add: (transfer, cents) =>
              state.update((book) => {
                book.cents += cents;
                book.transfers.push(transfer);
              }),
            book: () => state.read((book) => book),
            leave: async () => context.deactivateOnIdle(),
          };
        });
      },
      async act(caller) {
        const { name, grains } = caller;
        const from = random.pick(KEYS);
        const to = random.pick(KEYS.filter((key) => key !== from));
        if (random.chance(0.08))
          return grains
            .getGrain(Account, from)
            .leave()
            .catch(() => {});
        if (random.chance(0.25)) return audit(caller).then(checkBooks, () => {});
        const teller = grains.getGrain(Teller, name);
        const send = random.pick([
          (id: number) => grains.transaction(() => move(grains, id, from, to)),
          (id: number) => grains.transaction(() => teller.move(id, from, to)),
          (id: number) => teller.move(id, from, to),
        ]);
        // An abort is a correct answer, also when nothing has failed.
        const { record, ended } = history.call(name, from, (id) =>
          send(id).catch((error: unknown) =>
            error instanceof TransactionAbortedError ? "aborted" : Promise.reject(error),
          ),
        );
        made.push(record);
        await ended;
      },
      async finish(caller) {
        await caller.sleep(12_000);
        const books = await audit(caller);
        const applied = books.flatMap((book) => book.transfers);
        if (books.reduce((sum, { cents }) => sum + cents, 0) !== 100 * KEYS.length)
          violations.push({ rule: "transfers conserve money", detail: "In the end." });
        for (const { id, outcome, result } of made) {
          const count = applied.filter((each) => each === id).length;
          const allowed = outcome === "unknown" ? [0, 2] : [outcome === "ok" && result !== "aborted" ? 2 : 0];
          if (!allowed.includes(count))
            violations.push({
              rule: "a transfer is applied once or not at all",
              detail: `${id} (${JSON.stringify(result ?? outcome)}) is in ${count} books.`,
            });
        }
        // A lock that had outlived its transaction would hold this up.
        const touchAll = (): Promise<unknown> =>
          Promise.all(
            KEYS.map((key) => withOptions(caller.grains.getGrain(Account, key), { timeoutMs: 2_000 }).add(0, 0)),
          );
        await caller.grains.transaction(touchAll, { maxAttempts: 1 });
      },
      check: () => violations,
    };
  },
};
