import { hash } from "node:crypto";
import type { ReminderRecord } from "@quern/core/stores";
import type { ReminderOptions } from "@quern/core/time";
import type { ActivationHost } from "../../grains/parts/index.ts";
import type { StateRecord } from "../state/index.ts";

/** The runtime's own reminders. */
export interface WakeUpReminders {
  set(host: ActivationHost, name: string, options: ReminderOptions): Promise<void>;
  /** Removes exactly that record. */
  remove(host: ActivationHost, record: ReminderRecord): Promise<unknown>;
}

/** Its name goes on with a digest of the payload. The first release kept one for the whole grain, with neither. */
export const WAKE_UP = "$outbox";

/** This is a stored format. */
export type WakeUpPayload = readonly [provider: string, state: string];

const WAKE_EVERY_MS = 10_000;

/**
 * A reminder that is stored before a state's first message is, and removed once nothing is left to do. If the silo dies
 * right after a commit, it activates the grain and opens that state again.
 */
export class WakeUp {
  readonly #state: StateRecord<unknown>;
  readonly #reminders: WakeUpReminders;
  #isArmed = false;
  #removing: Promise<unknown> = Promise.resolve();

  constructor(state: StateRecord<unknown>, reminders: WakeUpReminders) {
    this.#state = state;
    this.#reminders = reminders;
  }

  /** Each activation sets it anew, so that a late removal by an earlier one misses. A state calls it one write at a time. */
  arm(): Promise<void> | undefined {
    if (this.#isArmed) return undefined;
    const { host, provider, name } = this.#state;
    const payload: WakeUpPayload = [provider.name, name];
    const digest = hash("sha256", payload.join(" "), "base64url").slice(0, 16);
    return this.#removing
      .then(() => this.#reminders.set(host, `${WAKE_UP} ${digest}`, { periodMs: WAKE_EVERY_MS, payload }))
      .then(() => void (this.#isArmed = true));
  }

  /** Somebody else has written the state, and may have removed it. */
  forget(): void {
    this.#isArmed = false;
  }

  async disarm(record: ReminderRecord): Promise<void> {
    const { host } = this.#state;
    if (host.clearToWrite() !== undefined) return;
    this.#isArmed = false;
    this.#removing = this.#reminders.remove(host, record).catch(() => {});
    await this.#removing;
  }
}
