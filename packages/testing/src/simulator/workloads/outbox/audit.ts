import type { CallRecord, Violation } from "../../../checkers/index.ts";
import type { WatchedStorage } from "../watched-storage.ts";
import { Main, Receiver, Sender, Side } from "./contracts.ts";
import type { Effect, Effects } from "./effects.ts";
import { type Job, type Jobs, KEYS, STEPS, type Step } from "./jobs.ts";
import type { Operator } from "./operator.ts";

export interface AuditNeeds {
  readonly storage: WatchedStorage;
  readonly jobs: Jobs;
  readonly effects: Effects;
  readonly operator: Operator;
  /** The calls that have asked for each order and each direct event. */
  readonly calls: ReadonlyMap<Job, readonly CallRecord[]>;
}

/** Judges what the store holds at one moment. */
export class Audit {
  readonly #needs: AuditNeeds;
  readonly #senders = new Map<string, Effect[]>();
  readonly #receivers: Effect[][];
  readonly #taken = new Map<string, Effect[]>();
  /** The messages and events of stored commits, each with its sender and its place among them. */
  readonly #sent = new Map<Job, { readonly from: string; readonly place: number }>();

  constructor(needs: AuditNeeds) {
    const { storage, effects, calls } = needs;
    const booksOf = (type: string, key: string): Effect[][] =>
      [Main, Side].map((state) => effects.of(storage.valueOf(type, key, state)));
    this.#needs = needs;
    for (const { by, key } of calls.keys())
      if (by === "call" && !this.#senders.has(key)) this.#senders.set(key, booksOf(Sender.name, key).flat());
    this.#receivers = KEYS.flatMap((key) => booksOf(Receiver.name, key));
    for (const effect of [...this.#senders.values(), ...this.#receivers].flat()) {
      const { job, step } = effect;
      this.#taken.set(`${job.id} ${step}`, [...this.#effectsOf(job, step), effect]);
      if (step === "add") for (const sent of job.sends) this.#sent.set(sent, { from: job.key, place: this.#sent.size });
    }
  }

  /** Those that must arrive, and have neither taken effect in full nor been seen as dead letters. */
  get underWay(): Job[] {
    const { jobs, operator } = this.#needs;
    return jobs.all.filter(
      (job) =>
        this.#duty(job) === "must" &&
        !operator.hasSeen(job) &&
        STEPS[job.shape].some((step) => this.#effectsOf(job, step).length === 0),
    );
  }

  /** The name and payload of each reminder that its commits leave. */
  remindersOf(key: string): string[] {
    const set = new Map<string, number>();
    for (const { job, step } of this.#senders.get(key) ?? []) {
      if (step !== "add" || job.reminder === undefined) continue;
      if (job.reminder.isSet) set.set(job.reminder.name, job.id);
      else set.delete(job.reminder.name);
    }
    return Array.from(set, (entry) => entry.join(" ")).sort();
  }

  /** For when no message and no dead letter is left. */
  check(): Violation[] {
    return [...this.#checkCounts(), ...this.#checkResults(), ...this.#checkOrder()];
  }

  #effectsOf(job: Job, step: Step): Effect[] {
    return this.#taken.get(`${job.id} ${step}`) ?? [];
  }

  #duty(job: Job): "must" | "may" | "must not" {
    const calls = this.#needs.calls.get(job);
    if (calls === undefined) return this.#sent.has(job) ? "must" : "must not";
    if (calls.some(({ outcome }) => outcome === "ok")) return "must";
    return calls.every(({ outcome }) => outcome === "not-executed") ? "must not" : "may";
  }

  *#checkCounts(): Iterable<Violation> {
    const { jobs, operator } = this.#needs;
    for (const job of jobs.all) {
      const duty = this.#duty(job);
      const rule = job.by === "call" ? "a commit takes effect once" : "each message takes effect once";
      for (const step of ["open", ...STEPS[job.shape]] as const) {
        const count = this.#effectsOf(job, step).length;
        const least = Number(duty === "must" && step !== "open" && !operator.discarded.has(job));
        if (count < least || count > Number(duty !== "must not"))
          yield { rule, detail: `"${step}" of job ${job.id} (${job.by}, ${job.shape}) took effect ${count} times.` };
      }
      const heard = this.#effectsOf(job, "heard").length;
      if (heard !== Number(operator.seen.outbox.has(job)))
        yield { rule: "a sender hears of each dead letter once", detail: `Of job ${job.id} it heard ${heard} times.` };
    }
  }

  *#checkResults(): Iterable<Violation> {
    for (const { job, step, result } of this.#needs.effects.results) {
      const stored = this.#effectsOf(job, step).map(({ number }) => number);
      if (!stored.includes(result as number)) {
        const detail = `"${step}" of job ${job.id} gave ${String(result)}, and stored [${stored.join()}].`;
        yield { rule: "a commit gives the stored result", detail };
      }
    }
  }

  *#checkOrder(): Iterable<Violation> {
    for (const book of this.#receivers) {
      const latest = new Map<string, { readonly job: Job; readonly place: number }>();
      for (const { job } of book) {
        const sent = this.#sent.get(job);
        if (sent === undefined || this.#needs.operator.hasSeen(job)) continue;
        const lane = `${sent.from} ${job.by}`;
        const before = latest.get(lane);
        if (before !== undefined && before.place > sent.place)
          yield { rule: "messages keep their order", detail: `Job ${before.job.id} came before job ${job.id}.` };
        latest.set(lane, { job, place: sent.place });
      }
    }
  }
}
