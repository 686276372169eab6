import { InconsistentStateError } from "@quern/core/errors";
import type { ReminderRecord } from "@quern/core/stores";
import { type ReminderData, type ReminderTable, readData, rewriteData } from "./reminder-table.ts";

/** If its silo dies, a tick is due again after this long. */
export const CLAIM_MS = 15_000;
/** What each tick that a silo holds adds to its claims, so that it renews some fifteen a second however many it has. */
const CLAIM_MS_PER_HELD = 100;
const LONGEST_CLAIM_MS = 900_000;
const MAX_CONFLICTS = 5;

/** The length of a renewed claim. It grows with the tick's age too, or a crash would hide a burst of quick ticks for long. */
export function renewedClaimMs(ageMs: number, held: number): number {
  return Math.max(CLAIM_MS, Math.min(3 * ageMs, held * CLAIM_MS_PER_HELD, LONGEST_CLAIM_MS));
}

/** A silo's hold on one tick: a record whose `dueAt` it has moved on, which hides the tick from the others. */
export class Claim {
  readonly #table: ReminderTable;
  readonly #claimed: ReminderData;
  /** Undefined once the grain has replaced or deleted the reminder, or the tick has ended elsewhere. That stands. */
  #record: ReminderRecord | undefined;

  /** `claimed` is what the record holds. */
  constructor(table: ReminderTable, record: ReminderRecord, claimed: ReminderData) {
    this.#table = table;
    this.#record = record;
    this.#claimed = claimed;
  }

  get isHeld(): boolean {
    return this.#record !== undefined;
  }

  /** Reads the record again. A tick that `isOver` may be ended whoever has claimed it since. */
  async refresh(isOver: boolean): Promise<void> {
    const fresh = this.#record && (await this.#table.get(this.#record));
    const data = fresh && readData(fresh);
    const isSameTick = data?.generation === this.#claimed.generation && data.nextAt === this.#claimed.nextAt;
    this.#record = isSameTick && (isOver || data.claimant === this.#claimed.claimant) ? fresh : undefined;
  }

  async renew(until: number): Promise<void> {
    await this.#change(false, (record) => this.#table.put(record, until, record.data, record.etag));
  }

  /** Gives the tick up for another attempt. */
  putBack(dueAt: number, changes: Partial<ReminderData>): Promise<ReminderRecord | undefined> {
    return this.#change(false, (record) => this.#rewrite(record, dueAt, changes));
  }

  /** Gives the record of the next tick, if there is one. */
  async finish(nextAt: number | undefined): Promise<ReminderRecord | undefined> {
    if (nextAt !== undefined) {
      const changes = { nextAt, failures: 0, losses: undefined, trace: undefined };
      return this.#change(true, (record) => this.#rewrite(record, nextAt, changes));
    }
    await this.#change(true, async (record) => ((await this.#table.remove(record)) ? record : undefined));
    return undefined;
  }

  #rewrite(record: ReminderRecord, dueAt: number, changes: Partial<ReminderData>): Promise<ReminderRecord | undefined> {
    const data = rewriteData({ ...readData(record), claimant: undefined, ...changes });
    return this.#table.put(record, dueAt, data, record.etag);
  }

  /** The etag also changes under a claim that still stands: by a new payload, or by a renewal that timed out and landed. */
  async #change(
    isOver: boolean,
    write: (record: ReminderRecord) => Promise<ReminderRecord | undefined>,
  ): Promise<ReminderRecord | undefined> {
    for (let conflicts = 0; this.#record !== undefined; conflicts++) {
      if (conflicts === MAX_CONFLICTS)
        throw new InconsistentStateError(`The reminder "${this.#record.name}" keeps being changed by others.`);
      const written = await write(this.#record);
      if (written !== undefined) return (this.#record = written);
      await this.refresh(isOver);
    }
    return undefined;
  }
}
