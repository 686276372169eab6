import type { SeededRandom } from "../../../world/index.ts";
import type { Habits, Style } from "./habits.ts";

/** "open" is made only if the value asks for it, and "heard" by the sender of a dead letter. */
export type Step = "open" | "add" | "more" | "again" | "side" | "heard";

/** The commits that each kind of handler must make. */
export const STEPS = {
  plain: ["add"],
  several: ["add", "more", "again"],
  "two states": ["add", "side"],
  if: ["add"],
  "if else": ["add", "more"],
} as const satisfies Record<string, readonly Step[]>;

export type Shape = keyof typeof STEPS;

/** One request, and what its handler is to do. Only its id travels. */
export interface Job {
  readonly id: number;
  readonly by: "call" | "message" | "event" | "direct event";
  /** The key of the grain that handles it. */
  readonly key: string;
  readonly shape: Shape;
  /** Its handler throws, or sleeps, when it has passed this many commits, or else at its end. */
  readonly stumblesAfter: number;
  throwsLeft: number;
  readonly sleepMs: number;
  /** What its "add" commit puts in the outbox. */
  readonly sends: readonly Job[];
  readonly reminder: { readonly name: string; readonly isSet: boolean } | undefined;
  runs: number;
}

export const KEYS = ["a", "b", "c"];
const REMINDERS = ["first", "second"];

/** A handler is not shown the past of a state that another turn has opened while it ran. */
function shapesFor({ lazy, isReentrant }: Style): Shape[] {
  const mayChoose = lazy !== "both" || !isReentrant;
  return mayChoose ? ["plain", "several", "two states", "if", "if else"] : ["plain", "several", "two states"];
}

/** Makes up a run's jobs. */
export class Jobs {
  readonly all: Job[] = [];
  readonly #random: SeededRandom;
  readonly #habits: Habits;
  #burstsLeft: number;
  #slowLeft: number;
  #poisonLeft: number;

  constructor(random: SeededRandom, habits: Habits) {
    this.#random = random;
    this.#habits = habits;
    this.#burstsLeft = habits.bursts;
    this.#slowLeft = habits.slowJobs;
    this.#poisonLeft = habits.retryForMs === undefined ? 0 : 12;
  }

  get(id: number): Job {
    return this.all[id] as Job;
  }

  order(key: string): Job {
    const random = this.#random;
    const isBurst = random.chance(0.1) && this.#burstsLeft-- > 0;
    const sends = Array.from({ length: isBurst ? random.integer(100, 400) : random.integer(0, 2) }, () => {
      const [by, to] = [random.pick(["message", "event"] as const), random.chance(0.7) ? key : random.pick(KEYS)];
      return isBurst && random.chance(0.95) ? this.#add(by, to, {}) : this.delivery(by, to);
    });
    const reminder = random.chance(0.2) ? { name: random.pick(REMINDERS), isSet: random.chance(0.6) } : undefined;
    const throwsLeft = Number(random.chance(this.#habits.throwing));
    return this.#add("call", key, { ...this.#drawHandler("call"), throwsLeft, sends, reminder });
  }

  /** An order of one message for the receiver that the whole crowd sends to. */
  crowdOrder(key: string): Job {
    const message = this.#random.chance(20 / this.#habits.crowd)
      ? this.delivery("message", "a")
      : this.#add("message", "a", {});
    return this.#add("call", key, { sends: [message] });
  }

  loneOrder(key: string): Job {
    return this.#add("call", key, { sends: [this.delivery("message", "a")] });
  }

  plain(by: Job["by"], key: string): Job {
    return this.#add(by, key, {});
  }

  slowOrder(key: string): Job {
    const sends = (["message", "event"] as const).map((by) => this.#add(by, key, { sleepMs: 70_000 }));
    return this.#add("call", key, { sends });
  }

  delivery(by: Job["by"], key: string): Job {
    const random = this.#random;
    const throws = random.chance(this.#habits.throwing);
    const isPoison = throws && random.chance(0.5) && this.#poisonLeft-- > 0;
    const isSlow = !throws && random.chance(0.1) && this.#slowLeft-- > 0;
    return this.#add(by, key, {
      ...this.#drawHandler(by),
      throwsLeft: isPoison ? Infinity : Number(throws) * random.integer(1, 3),
      sleepMs: isSlow ? random.between(60_000, 150_000) : random.chance(0.2) ? random.magnitude(1, 300) : 0,
    });
  }

  #drawHandler(by: Job["by"]): Partial<Job> {
    const { sender, receiver } = this.#habits;
    const shape = this.#random.pick(shapesFor(by === "call" ? sender : receiver));
    return { shape, stumblesAfter: this.#random.integer(0, 2) };
  }

  #add(by: Job["by"], key: string, traits: Partial<Job>): Job {
    const plain = { shape: "plain", stumblesAfter: 0, throwsLeft: 0, sleepMs: 0, reminder: undefined } as const;
    const job: Job = { id: this.all.length, by, key, ...plain, sends: [], runs: 0, ...traits };
    this.all.push(job);
    return job;
  }
}
