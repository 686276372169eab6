import type { ReminderRecord } from "@quern/core/stores";
import type { ActivationHost, ActivationPart } from "../../grains/parts/index.ts";

/** The runtime's own reminders. */
export interface WakeUpReminders {
  set(host: ActivationHost, name: string, options: { readonly periodMs: number }): Promise<void>;
  /** Removes exactly that record. */
  remove(host: ActivationHost, record: ReminderRecord): Promise<unknown>;
}

export const WAKE_UP = "$outbox";
const WAKE_EVERY_MS = 10_000;

/**
 * A reminder that is stored before a grain's first message is, and removed once none is left. If the silo dies right
 * after a commit, it activates the grain again, which sends what the commit stored.
 */
export class WakeUp implements ActivationPart {
  /** Commits that count on it, and have not reached their state yet. */
  holds = 0;
  readonly #host: ActivationHost;
  readonly #reminders: WakeUpReminders;
  #arming: Promise<void> | undefined;
  #removing: Promise<unknown> = Promise.resolve();

  constructor(host: ActivationHost, reminders: WakeUpReminders) {
    this.#host = host;
    this.#reminders = reminders;
  }

  /** Each activation sets it anew, so that a late removal by an earlier one misses. */
  arm(): Promise<void> {
    this.#arming ??= this.#removing
      .then(() => this.#reminders.set(this.#host, WAKE_UP, { periodMs: WAKE_EVERY_MS }))
      .catch((error: unknown) => {
        this.#arming = undefined;
        throw error;
      });
    return this.#arming;
  }

  async disarm(record: ReminderRecord): Promise<void> {
    if (this.holds > 0 || this.#host.clearToWrite() !== undefined) return;
    this.#arming = undefined;
    this.#removing = this.#reminders.remove(this.#host, record).catch(() => {});
    await this.#removing;
  }
}
