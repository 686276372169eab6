import type { ActivationHost } from "../../grains/parts/index.ts";
import type { ReminderChange } from "../outbox/index.ts";
import type { Amendment, StateRecord } from "../state/index.ts";
import { type CommitSection, sectionOf } from "./section.ts";

export interface DraftedReminders {
  /** Doing it again changes nothing. */
  applyDraft(host: ActivationHost, name: string, draft: Uint8Array | undefined): Promise<void>;
}

/** Carries the reminders that a state's commits have set or deleted to the reminder store. */
export class PendingReminders {
  readonly #state: StateRecord<unknown>;
  readonly #store: DraftedReminders;
  readonly #applied = new WeakSet<ReminderChange>();
  #durable: readonly ReminderChange[] = [];
  #applying: Promise<void> = Promise.resolve();

  constructor(state: StateRecord<unknown>, store: DraftedReminders) {
    this.#state = state;
    this.#store = store;
  }

  /** Whether the record has any, or is about to. */
  get areStored(): boolean {
    return this.#durable.length > 0 || sectionOf(this.#state.section).reminders !== undefined;
  }

  onDurable({ reminders = [] }: CommitSection): void {
    this.#durable = reminders;
  }

  /** Adds a commit's changes to its write, and drops those that have been applied. */
  amend(amendment: Amendment<CommitSection>, added: readonly ReminderChange[] = []): void {
    const { reminders = [], ...rest } = amendment.section;
    const waiting = reminders.filter((change) => !this.#applied.has(change));
    if (added.length === 0 && waiting.length === reminders.length) return;
    const latest = new Map([...waiting, ...added].map((change) => [change[0], change]));
    amendment.section = latest.size === 0 ? rest : { ...rest, reminders: [...latest.values()] };
  }

  /** Those that are durable, after any that are under way. */
  apply(): Promise<void> {
    const run = async (): Promise<void> => {
      for (const change of this.#durable) {
        if (this.#applied.has(change)) continue;
        await this.#store.applyDraft(this.#state.host, ...change);
        this.#applied.add(change);
      }
    };
    return (this.#applying = this.#applying.then(run, run));
  }
}
