import { randomUUID } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { defineState, defineTable, Grain, grainInterface, withOptions } from "quern";
import { memory } from "quern/providers/memory";
import { postgres } from "quern/providers/postgres";
import type { Silo } from "quern/silo";
import { percentile, printMeasurement, sumOver } from "../load.ts";
import { account, rowPayload } from "../payload.ts";
import { clusteredSilo, runMode } from "./hosts.ts";
import { metered } from "./metered.ts";

const WARM_UP_COMMITS = 1000;
const MEASURED_COMMITS = 2000;
const ALL_COMMITS = WARM_UP_COMMITS + MEASURED_COMMITS;
const MANY = 100_000;
const PAGE = 1000;

type Size = "large" | "small";
/** Makes the commit of that number, and gives the milliseconds that it took. */
type TimedCommit = (at: number) => Promise<number>;

const Book = defineState("book", () => ({ ...account, count: 0 }));
const Entries = defineTable<number, Uint8Array>("entries", { key: "integer" });
const Post = defineState("post", () => ({}));
/** By sender: who waits for its message to be committed. */
const awaited = new Map<string, () => void>();

class BookGrain extends Grain {
  readonly #book = this.context.state(Book);
  readonly #entries = this.#book.table(Entries);

  add(): Promise<number> {
    return this.#book.commit((book) => ++book.count);
  }

  put(from: number, count: number): Promise<number> {
    return this.#book.commit((book) => {
      for (let key = from; key < from + count; key++) this.#entries.put(key, rowPayload);
      return ++book.count;
    });
  }

  async receive(sender: string): Promise<void> {
    await this.#book.commit((book) => void book.count++);
    awaited.get(sender)?.();
    awaited.delete(sender);
  }

  async countRows(): Promise<number> {
    for (let count = 0, after = -1; ; ) {
      const page = await this.#entries.list({ after, limit: PAGE });
      count += page.length;
      if (page.length < PAGE) return count;
      after = page.at(-1)?.key ?? after;
    }
  }

  async reread(): Promise<number> {
    await this.#book.read();
    return this.#book.value.count;
  }
}
const Books = grainInterface<Omit<BookGrain, "context">>("Book", {
  methods: { add: { idempotent: true }, put: {}, receive: {}, countRows: {}, reread: {} },
});

class SenderGrain extends Grain {
  readonly #post = this.context.state(Post, { storage: "senders" });

  /** Times the message from when it may leave, so that the receiver's search for this sender's mark is included. */
  async send(to: string): Promise<number> {
    const { key } = this.context;
    const committed = new Promise<void>((resolve) => awaited.set(key, resolve));
    await this.#post.commit((_, outbox) => void outbox.send(Books, to).receive(key));
    const startedAt = performance.now();
    await committed;
    return performance.now() - startedAt;
  }
}
const Sender = grainInterface<Pick<SenderGrain, "send">>("Sender", { methods: { send: {} } });

const written: Record<Size, number> = { large: 0, small: 0 };
/** Holds what is not measured: the senders' outboxes and wake-ups. */
const aside = memory();

function start(): Promise<Silo> {
  const backEnd = metered(postgres({ url: process.env.BENCH_POSTGRES_URL ?? "" }), (key, bytes) => {
    written[key === "large" ? "large" : "small"] += bytes;
  });
  return (
    clusteredSilo()
      .addStorage("default", backEnd)
      .addStorage("senders", aside)
      .useReminders(aside)
      // So that the commits that fill a state can share writes. The measured ones come one at a time.
      .addGrain(Books, BookGrain, { reentrant: true })
      .addGrain(Sender, SenderGrain)
      .start()
  );
}

/** The two take turns, and change places, so that a slow spell of the machine hits both. */
async function compare(commits: Record<Size, TimedCommit>): Promise<Record<string, number>> {
  const times: Record<Size, number[]> = { large: [], small: [] };
  for (let at = 0; at < ALL_COMMITS; at++) {
    if (at === WARM_UP_COMMITS) written.large = written.small = 0;
    const order: Size[] = at % 2 === 0 ? ["large", "small"] : ["small", "large"];
    for (const size of order) times[size].push(await commits[size](at));
  }
  const median = (size: Size): number => percentile(times[size].slice(WARM_UP_COMMITS), 0.5);
  return {
    largeBytes: written.large / MEASURED_COMMITS,
    smallBytes: written.small / MEASURED_COMMITS,
    bytesRatio: written.large / written.small,
    largeTime: median("large"),
    smallTime: median("small"),
    timeRatio: median("large") / median("small"),
  };
}

async function timed(call: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await call();
  return performance.now() - startedAt;
}

/** Far apart, and with no repeat before all `count` have come up, since the factor is a prime. */
function scattered(at: number, count: number): number {
  return (at * 61_813) % count;
}

async function rows(): Promise<void> {
  const silo = await start();
  const [large, small] = [silo.getGrain(Books, "large"), silo.getGrain(Books, "small")];
  for (let from = 0; from < 1_000_000; from += PAGE) await large.put(from, PAGE);
  await small.put(0, 100);
  const figures = await compare({
    large: (at) => timed(() => large.put(scattered(at, 1_000_000), 1)),
    small: (at) => timed(() => small.put(scattered(at, 100), 1)),
  });
  let actual = 0;
  for (const book of [large, small]) actual += (await book.reread()) + (await book.countRows());
  printMeasurement({ figures, check: { expected: 1_000_100 + 1_000_000 / PAGE + 1 + 2 * ALL_COMMITS, actual } });
}

/** A keyed commit adds a key, so each small one goes to another active grain, which has exactly one. */
async function keys(): Promise<void> {
  const silo = await start();
  const add = (book: string, idempotencyKey: string = randomUUID()): Promise<number> =>
    withOptions(silo.getGrain(Books, book), { idempotencyKey }).add();
  const oldest = randomUUID();
  await add("large", oldest);
  await sumOver(MANY - 1, () => add("large"));
  await sumOver(ALL_COMMITS, (at) => add(`small-${at}`));
  const figures = await compare({
    large: () => timed(() => add("large")),
    small: (at) => timed(() => add(`small-${at}`)),
  });
  if ((await add("large", oldest)) !== 1) throw new Error("The oldest key has been forgotten.");
  const small = await sumOver(ALL_COMMITS, (at) => silo.getGrain(Books, `small-${at}`).reread());
  const actual = small + (await silo.getGrain(Books, "large").reread());
  printMeasurement({ figures, check: { expected: MANY + 3 * ALL_COMMITS, actual } });
}

async function senders(): Promise<void> {
  const silo = await start();
  const send = (sender: number | "only", to: Size): Promise<number> => silo.getGrain(Sender, `${sender}`).send(to);
  await sumOver(MANY, (at) => send(at, "large"));
  await untilQuiet();
  const figures = await compare({
    large: (at) => send(scattered(at, MANY), "large"),
    small: () => send("only", "small"),
  });
  const actual = (await silo.getGrain(Books, "large").reread()) + (await silo.getGrain(Books, "small").reread());
  printMeasurement({ figures, check: { expected: MANY + 2 * ALL_COMMITS, actual } });
}

/** Each sender's wake-up comes 10 s after its message. That work would slow both sides, and flatter their ratio. */
async function untilQuiet(): Promise<void> {
  await delay(10_000);
  for (let busyShare = 1; busyShare > 0.1; ) {
    const before = performance.eventLoopUtilization();
    await delay(2000);
    busyShare = performance.eventLoopUtilization(before).utilization;
  }
}

await runMode({ rows, keys, senders });
