import { grainLabel } from "@quern/core/contracts";
import { backOffMs, type Environment, type Logger, settlesWithin } from "@quern/core/environment";
import type { ReminderRecord } from "@quern/core/stores";
import { classify, type Deliveries, pauseAfterLossesMs } from "../../grains/deliveries/index.ts";
import { CLAIM_MS, Claim, renewedClaimMs } from "./claim.ts";
import { type ReminderData, type ReminderTable, readData, rewriteData } from "./reminder-table.ts";
import { type DueTick, dueTick } from "./schedule.ts";
import { packTick, RECORDED, REMIND } from "./tick-call.ts";
import { shareOf } from "./tick-load.ts";

export interface TickerNeeds {
  readonly cluster: { readonly self: string };
  readonly deliveries: Pick<Deliveries, "send">;
  readonly environment: Environment;
  readonly log: Logger;
}

const LONGEST_RETRY_MS = 300_000;
const CLOSE_STEP_MS = 3_000;

/**
 * Claims ticks, delivers them, and records how they ended. A reminder never gives up and must outlive this silo, so it
 * waits for its next attempt in the store, and not in memory.
 */
export class Ticker {
  readonly #needs: TickerNeeds;
  readonly #table: ReminderTable;
  readonly #announce: (record: ReminderRecord) => void;
  readonly #ticking = new Set<Promise<void>>();
  readonly #closing = new AbortController();

  constructor(needs: TickerNeeds, table: ReminderTable, announce: (record: ReminderRecord) => void) {
    this.#needs = needs;
    this.#table = table;
    this.#announce = announce;
  }

  /** Resolves once the record is due no longer. `onEnd` is called in every case, when the tick is over. */
  async start(record: ReminderRecord, onEnd: () => void): Promise<void> {
    const claimed = await this.#claim(record).catch((error: unknown) => {
      onEnd();
      throw error;
    });
    if (claimed === undefined) return onEnd();
    const ticking: Promise<void> = this.#tick(claimed)
      .catch((err: unknown) => this.#warn(record, err, "A reminder failed, and will be tried again"))
      .then(() => {
        this.#ticking.delete(ticking);
        onEnd();
      });
    this.#ticking.add(ticking);
  }

  /** Lets the quick ticks end, and gives the others back, so that none need wait for its claim to expire. */
  async close(): Promise<void> {
    const { clock } = this.#needs.environment;
    await settlesWithin(clock, CLOSE_STEP_MS, Promise.all(this.#ticking));
    this.#closing.abort();
    await settlesWithin(clock, CLOSE_STEP_MS, Promise.all(this.#ticking));
  }

  async #claim(record: ReminderRecord): Promise<ReminderRecord | undefined> {
    const now = this.#needs.environment.clock.wallTime();
    let data: ReminderData;
    try {
      data = readData(record);
    } catch {
      // Its tick reports it.
      return this.#table.put(record, now + CLAIM_MS, record.data, record.etag);
    }
    // The end of a silo's id is its random part.
    const claimant = this.#needs.cluster.self.slice(-8);
    const wasLost = data.claimant !== undefined && data.claimant !== claimant;
    const losses = wasLost ? (data.losses ?? 0) + 1 : data.losses;
    const restMs = wasLost ? this.#restMs(losses) : 0;
    if (restMs === 0)
      return this.#table.put(record, now + CLAIM_MS, rewriteData({ ...data, claimant, losses }), record.etag);
    this.#warn(
      record,
      undefined,
      "Silos keep being lost during a reminder's tick, which rests before it is tried again",
    );
    await this.#table.put(record, now + restMs, rewriteData({ ...data, claimant: undefined, losses }), record.etag);
    return undefined;
  }

  /** By chance, so that the innocent ticks of those silos part company with the one that crashes them. */
  #restMs(losses: number = 0): number {
    const pauseMs = pauseAfterLossesMs(losses);
    return pauseMs && pauseMs * (1 + this.#needs.environment.random.next());
  }

  async #tick(record: ReminderRecord): Promise<void> {
    const { environment, deliveries } = this.#needs;
    const { clock, random } = environment;
    const { grainType, key: encodedKey, name } = record;
    const data = readData(record);
    const claim = new Claim(this.#table, record, data);
    let due: DueTick | undefined;
    const sending = deliveries.send(
      shareOf(record),
      () => {
        const { scheduledAt, missed } = (due = dueTick(data, clock.wallTime()));
        const args = packTick({ name, generation: data.generation, nextAt: data.nextAt, scheduledAt, missed });
        return { grainType, encodedKey, name: REMIND, version: 0, args, headers: { trace: data.trace } };
      },
      this.#closing.signal,
    );
    await this.#holdDuring(sending, claim, record);
    try {
      if ((await sending) === RECORDED) return;
    } catch (error) {
      const now = clock.wallTime();
      if (this.#closing.signal.aborted) return this.#tell(await claim.putBack(now, {}));
      const isLoss = classify(error).is === "loss";
      const losses = isLoss ? (data.losses ?? 0) + 1 : data.losses;
      const retryAt = now + backOffMs(random, data.failures, 1_000, LONGEST_RETRY_MS);
      const dueAt = Math.max(Math.min(retryAt, due?.nextAt ?? retryAt), isLoss ? now + this.#restMs(losses) : 0);
      this.#tell(await claim.putBack(dueAt, { failures: data.failures + 1, losses }));
      throw error;
    }
    this.#tell(await claim.finish(due?.nextAt));
  }

  async #holdDuring(sending: Promise<unknown>, claim: Claim, record: ReminderRecord): Promise<void> {
    const { clock, random } = this.#needs.environment;
    const claimedAt = clock.now();
    let claimMs = CLAIM_MS;
    // By chance, so that the ticks of one moment are not all renewed at another.
    while (claim.isHeld && !(await settlesWithin(clock, (claimMs * (1 + random.next())) / 3, sending))) {
      claimMs = renewedClaimMs(clock.now() - claimedAt, this.#ticking.size);
      await claim.renew(clock.wallTime() + claimMs).catch((err: unknown) => {
        claimMs = CLAIM_MS;
        this.#warn(record, err, "The claim on a reminder's tick could not be renewed");
      });
    }
  }

  #tell(written: ReminderRecord | undefined): void {
    if (written !== undefined) this.#announce(written);
  }

  #warn({ grainType, key, name }: ReminderRecord, err: unknown, message: string): void {
    this.#needs.log.warn({ err, grain: grainLabel(grainType, key), reminder: name }, message);
  }
}
