import type { Clock, Logger } from "@quern/core/environment";

const REPEAT_MS = 60_000;

/** Logs a run of failures: when it begins, once a minute, and when it ends. */
export class Outage {
  readonly #clock: Clock;
  readonly #log: Logger;
  readonly #subject: string;
  #loggedAt: number | undefined;

  /** `subject` is what fails, such as 'Reading the source "orders"'. */
  constructor(clock: Clock, log: Logger, subject: string) {
    this.#clock = clock;
    this.#log = log;
    this.#subject = subject;
  }

  noteFailure(err: unknown): void {
    const now = this.#clock.now();
    if (this.#loggedAt !== undefined && now - this.#loggedAt < REPEAT_MS) return;
    this.#loggedAt = now;
    this.#log.warn({ err }, `${this.#subject} failed, and is tried until it works`);
  }

  noteSuccess(): void {
    if (this.#loggedAt !== undefined) this.#log.info({}, `${this.#subject} works again`);
    this.#loggedAt = undefined;
  }
}
