import { type BackEnd, defineState, type GrainContext, grainInterface } from "quern";
import { siloBuilder } from "quern/silo";

// The application with which the first release wrote fixtures/sqlite-1-crowded.db.gz. Its silo was killed when:
// - the account "busy" remembered 1,000 requests: a deposit of 1 under each of the keys "key-1" to "key-700", in that
//   order, and then a credit of 1 from each of the branches "1" to "300";
// - each of those branches still held that credit, and after it an unsent one of 1,000;
// - the branch "backlog" held 3,000 unsent entries, numbered 1 to 1,000 for each of the accounts "a", "b" and "c".
const Book = defineState("book", () => ({ cents: 0, lastEntry: 0, outOfOrder: 0 }));
const Post = defineState("post", () => ({}));
const CENTURY_MS = 100 * 365 * 86_400_000;

function account(context: GrainContext, admit: (amount: number) => void) {
  const book = context.state(Book);
  return {
    view: async () => book.value,
    deposit: (cents: number) => book.commit((value) => (value.cents += cents)),
    async credit(cents: number) {
      admit(cents);
      await book.commit((value) => void (value.cents += cents));
    },
    async enter(entry: number) {
      admit(Number.POSITIVE_INFINITY);
      await book.commit((value) => {
        if (entry !== value.lastEntry + 1) value.outOfOrder++;
        value.lastEntry = entry;
      });
    },
  };
}
export const Account = grainInterface<ReturnType<typeof account>>("Account", {
  methods: { view: {}, deposit: { idempotent: true }, credit: {}, enter: {} },
});

function branch(context: GrainContext) {
  const post = context.state(Post);
  return {
    async wake() {},
    credit: (amounts: number[]) =>
      post.commit((_, outbox) => {
        for (const cents of amounts) outbox.send(Account, "busy").credit(cents);
      }),
    enter: (from: number, to: number) =>
      post.commit((_, outbox) => {
        for (let entry = from; entry <= to; entry++)
          for (const key of ["a", "b", "c"]) outbox.send(Account, key).enter(entry);
      }),
  };
}
export const Branch = grainInterface<ReturnType<typeof branch>>("Branch", {
  methods: { wake: {}, credit: {}, enter: {} },
});

/** Accounts refuse a credit of more than `limit`, and take entries only if there is no limit. */
export function openBank(backEnd: BackEnd, limit = Number.POSITIVE_INFINITY) {
  function admit(amount: number) {
    if (amount > limit) throw new Error("Not now.");
  }
  return siloBuilder({ idempotency: { windowMs: CENTURY_MS }, logLevel: "silent" })
    .use(backEnd)
    .addGrainFactory(Account, (context) => account(context, admit))
    .addGrainFactory(Branch, branch)
    .start();
}
