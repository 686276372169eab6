import type { Book } from "./contracts.ts";
import type { Job, Step } from "./jobs.ts";

/** One run of a commit's function. It has taken effect if a stored book leads back to it. */
export interface Effect {
  /** From 1. It is also the commit's result. */
  readonly number: number;
  readonly before: number;
  readonly job: Job;
  readonly step: Step;
}

/** What the commits of a run have done, and what they have said. */
export class Effects {
  readonly results: { readonly job: Job; readonly step: Step; readonly result: unknown }[] = [];
  readonly #all: Effect[] = [];

  apply(book: Book, job: Job, step: Step): number {
    const number = this.#all.length + 1;
    this.#all.push({ number, before: book.head, job, step });
    return (book.head = number);
  }

  /** Oldest first. */
  of({ head }: Book): Effect[] {
    const chain: Effect[] = [];
    for (let effect = this.#all[head - 1]; effect !== undefined; effect = this.#all[effect.before - 1])
      chain.push(effect);
    return chain.reverse();
  }
}
