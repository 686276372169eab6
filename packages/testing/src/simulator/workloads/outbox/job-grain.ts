import type { GrainContext, Outbox, OutboxLetter, PersistentState, StateDefinition } from "@quern/core";
import { sleep } from "@quern/core/environment";
import type { SimulatedHost } from "../../../cluster/index.ts";
import type { Simulation } from "../../workload.ts";
import { type Book, Main, Notes, Placed, Receiver, type Sender, Side } from "./contracts.ts";
import type { Effects } from "./effects.ts";
import type { Style } from "./habits.ts";
import type { Job, Jobs, Step } from "./jobs.ts";

export interface JobGrainNeeds {
  readonly simulation: Simulation;
  readonly host: SimulatedHost;
  readonly style: Style;
  readonly jobs: Jobs;
  readonly effects: Effects;
}

export const ON_PURPOSE = "Thrown on purpose.";
const NEVER_MS = 30 * 86_400_000;
const GROUPS = 12;

/** Makes the commits that a job asks for. */
class JobGrain {
  protected readonly context: GrainContext;
  protected readonly needs: JobGrainNeeds;
  readonly #books = new Map<StateDefinition<Book>, PersistentState<Book>>();

  constructor(context: GrainContext, needs: JobGrainNeeds) {
    const eager = { none: [Main, Side], side: [Main], both: [] }[needs.style.lazy];
    this.context = context;
    this.needs = needs;
    for (const definition of eager) this.#books.set(definition, context.state(definition));
  }

  onActivate(): void {
    const [from, to] = this.needs.style.brokenMs;
    const { now } = this.needs.simulation.cluster.world;
    if (from <= now && now < to) throw new Error(ON_PURPOSE);
  }

  protected async book(definition: StateDefinition<Book>): Promise<PersistentState<Book>> {
    const state = this.context.state(definition);
    if (!this.#books.has(definition)) await state.read();
    this.#books.set(definition, state);
    return state;
  }

  /** Gives the result of the "add" commit. */
  protected async run(job: Job): Promise<number> {
    const { effects, simulation, style, host } = this.needs;
    let passed = 0;
    const noted = async (step: Step, commit: Promise<number>): Promise<number> => {
      const result = await commit;
      effects.results.push({ job, step, result });
      simulation.trace(`${host.name}: "${step}" of job ${job.id} gives ${result}`);
      if (++passed === job.stumblesAfter) await this.#stumble(job);
      return result;
    };
    job.runs++;
    simulation.trace(`${host.name}: ${this.context.key} runs job ${job.id} (${job.by}, ${job.shape})`);
    if (job.stumblesAfter === 0) await this.#stumble(job);
    const result = await this.#commit(job, noted);
    if (passed < job.stumblesAfter) await this.#stumble(job);
    if (simulation.random.chance(style.leaving)) this.context.deactivateOnIdle();
    return result;
  }

  /** The runtime knows a commit by its function's source, so each is written out. */
  async #commit(job: Job, noted: (step: Step, commit: Promise<number>) => Promise<number>): Promise<number> {
    const { effects } = this.needs;
    const main = await this.book(Main);
    const group = `group ${job.id % GROUPS}`;
    const open = (book: Book): number => ((book.opened[group] = true), effects.apply(book, job, "open"));
    const add = (book: Book, outbox: Outbox): number => (post(job, outbox), effects.apply(book, job, "add"));
    const toEven = (book: Book, outbox: Outbox): number => ((book.isOdd = false), add(book, outbox));
    const toOdd = (book: Book, outbox: Outbox): number => ((book.isOdd = true), add(book, outbox));
    const follow = (state: PersistentState<Book>, step: Step): Promise<number> =>
      noted(
        step,
        state.commit((book) => effects.apply(book, job, step)),
      );

    if (job.shape === "if" && !main.value.opened[group]) await noted("open", main.commit(open));
    const result = await noted("add", main.commit(job.shape !== "if else" ? add : main.value.isOdd ? toEven : toOdd));
    if (job.shape === "several" || job.shape === "if else") await follow(main, "more");
    if (job.shape === "several") await follow(main, "again");
    if (job.shape === "two states") await follow(await this.book(Side), "side");
    return result;
  }

  async #stumble(job: Job): Promise<void> {
    if (job.sleepMs > 0) await sleep(this.needs.host.environment.clock, job.sleepMs);
    if (job.throwsLeft <= 0) return;
    job.throwsLeft--;
    throw new Error(ON_PURPOSE);
  }
}

function post({ id, sends, reminder }: Job, outbox: Outbox): void {
  for (const sent of sends) {
    if (sent.by === "message") outbox.send(Receiver, sent.key).take(sent.id);
    else outbox.publish(Placed, sent.key, sent.id);
  }
  if (reminder?.isSet) outbox.setReminder(reminder.name, { dueMs: NEVER_MS, payload: id });
  else if (reminder !== undefined) outbox.deleteReminder(reminder.name);
}

export class SenderGrain extends JobGrain implements Sender {
  readonly #journal = this.context.key.length === 1 ? this.context.journal(Notes) : undefined;

  order(jobId: number): Promise<number> {
    return this.run(this.needs.jobs.get(jobId));
  }

  orderOnce(jobId: number): Promise<number> {
    return this.order(jobId);
  }

  async onDeadLetter({ args }: OutboxLetter): Promise<void> {
    const { jobs, effects, simulation } = this.needs;
    const job = jobs.get(args[0] as number);
    const result = await (await this.book(Main)).commit((book) => effects.apply(book, job, "heard"));
    effects.results.push({ job, step: "heard", result });
    if (simulation.random.chance(0.3)) throw new Error(ON_PURPOSE);
  }

  onReminder(): void {}

  async reminders(): Promise<string[]> {
    return (await this.context.reminders.list()).map(({ name, payload }) => `${name} ${String(payload)}`);
  }

  async note(callId: number): Promise<void> {
    await this.#journal?.append(callId);
  }

  async notes(): Promise<[number[], number[]]> {
    return [this.#journal?.state ?? [], (await this.#journal?.events()) ?? []];
  }
}

export class ReceiverGrain extends JobGrain implements Receiver {
  constructor(context: GrainContext, needs: JobGrainNeeds) {
    super(context, needs);
    context.onStream(Placed, (jobId) => this.take(jobId));
  }

  async take(jobId: number): Promise<void> {
    await this.run(this.needs.jobs.get(jobId));
  }
}
