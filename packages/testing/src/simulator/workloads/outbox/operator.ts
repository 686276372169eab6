import type { DeadLetterInfo } from "@quern/client";
import type { Caller, Simulation } from "../../workload.ts";
import type { Job, Jobs } from "./jobs.ts";

/** Lists, replays and discards dead letters, and remembers which. */
export class Operator {
  /** The jobs that have been dead letters, of an outbox and of a stream. */
  readonly seen: Record<DeadLetterInfo["kind"], Set<Job>> = { outbox: new Set(), stream: new Set(), source: new Set() };
  /** Also those whose discard failed, since it may have been stored. */
  readonly discarded: Set<Job> = new Set();
  readonly #simulation: Simulation;
  readonly #jobs: Jobs;

  constructor(simulation: Simulation, jobs: Jobs) {
    this.#simulation = simulation;
    this.#jobs = jobs;
  }

  hasSeen(job: Job): boolean {
    return this.seen.outbox.has(job) || this.seen.stream.has(job);
  }

  async list({ grains }: Caller): Promise<DeadLetterInfo[]> {
    const limit = this.#simulation.random.pick([3, 1_000]);
    const letters: DeadLetterInfo[] = [];
    for (;;) {
      const page = await grains.management.deadLetters({ limit, after: letters.at(-1)?.cursor });
      for (const letter of page) this.seen[letter.kind].add(this.#jobOf(letter));
      letters.push(...page);
      if (page.length < limit) return letters;
    }
  }

  /** With `isMended`, its handler throws no more. */
  async settle(letter: DeadLetterInfo, isMended: boolean): Promise<void> {
    const { random } = this.#simulation;
    const job = this.#jobOf(letter);
    const action = random.pick(["discard", "replay", "replay", "replay twice"] as const);
    this.#simulation.trace(`The operator's choice for the ${letter.kind} letter of job ${job.id}: ${action}`);
    if (isMended) job.throwsLeft = 0;
    if (action === "discard") this.discarded.add(job);
    if (action === "replay twice") await Promise.all([letter.replay(), letter.replay()]);
    else await letter[action]();
  }

  #jobOf({ args }: DeadLetterInfo): Job {
    return this.#jobs.get(args?.[0] as number);
  }
}
