import { type CallHeaders, inScope } from "@quern/core/calls";
import { grainLabel } from "@quern/core/contracts";
import { backOffMs, type Environment, type Logger, settlesWithin, type Timer } from "@quern/core/environment";
import { REMINDER_PARTITIONS, type ReminderRecord } from "@quern/core/stores";
import type { ClusterRing } from "../../cluster/directory/index.ts";
import type { Peers } from "../../cluster/membership/index.ts";
import { type ReminderData, type ReminderTable, readData, writeData } from "./reminder-table.ts";
import { dueTick } from "./schedule.ts";
import { packTick, REMIND } from "./tick-call.ts";

export interface ReminderClockNeeds {
  readonly cluster: ClusterRing;
  readonly peers: Pick<Peers, "handle"> & { notify(siloId: string, endpoint: string, payload: unknown): void };
  readonly lease: { isHeld(): boolean };
  readonly environment: Environment;
  readonly log: Logger;
  callGrain(
    grain: readonly [grainType: string, key: string],
    method: string,
    args: unknown[],
    headers: CallHeaders,
  ): Promise<unknown>;
}

const DUE_SOON = "reminders.due";
/** Finds what a lost notification, or a jump of the wall clock, would hide. */
const POLL_MS = 5_000;
/** A claim hides a tick from the other silos. If its silo dies, the tick is due again after this long. */
const CLAIM_MS = 15_000;
const MAX_TICKING = 256;
const LONGEST_RETRY_MS = 300_000;

/** Fires the reminders of the partitions that this silo owns. It holds none in memory but those that are ticking. */
export class ReminderClock {
  readonly #needs: ReminderClockNeeds;
  readonly #table: ReminderTable;
  readonly #ticking = new Set<Promise<void>>();
  #partitions: number[] = [];
  #poll: Timer | undefined;
  #alarm: Timer | undefined;
  #alarmAt = Number.POSITIVE_INFINITY;
  #state: "idle" | "looking" | "look-again" | "closed" = "idle";
  #isFull = false;

  constructor(needs: ReminderClockNeeds, table: ReminderTable) {
    this.#needs = needs;
    this.#table = table;
    needs.peers.handle(DUE_SOON, (dueAt) => this.#wakeBy(dueAt as number));
    needs.cluster.onChange(({ ring, ringBefore }) => {
      if (ring === ringBefore) return;
      const all = Array.from({ length: REMINDER_PARTITIONS }, (_, partition) => partition);
      this.#partitions = all.filter((partition) => ring.ownerOf(partition) === needs.cluster.self);
      this.#wakeBy(0);
    });
  }

  /** Tells the owner of a reminder that was just written. */
  announce({ partition, dueAt }: ReminderRecord): void {
    const { cluster, peers } = this.#needs;
    const owner = cluster.ring.ownerOf(partition);
    if (owner === cluster.self) this.#wakeBy(dueAt);
    else if (owner !== undefined) peers.notify(owner, DUE_SOON, dueAt);
  }

  /** Claims no more, and lets the claimed ticks end, so that they need not wait for their claims to expire. */
  async close(): Promise<void> {
    this.#state = "closed";
    this.#poll?.cancel();
    this.#alarm?.cancel();
    await settlesWithin(this.#needs.environment.clock, 3_000, Promise.all(this.#ticking));
  }

  #wakeBy(dueAt: number): void {
    const { clock } = this.#needs.environment;
    if (this.#state === "closed" || dueAt >= this.#alarmAt) return;
    this.#alarm?.cancel();
    this.#alarmAt = dueAt;
    const ring = (): void => {
      this.#alarmAt = Number.POSITIVE_INFINITY;
      void this.#look();
    };
    this.#alarm = inScope(undefined, () => clock.setTimer(dueAt - clock.wallTime(), ring));
  }

  async #look(): Promise<void> {
    if (this.#state === "looking") this.#state = "look-again";
    if (this.#state !== "idle") return;
    const { environment, log } = this.#needs;
    this.#poll?.cancel();
    do {
      this.#state = "looking";
      await this.#claimDue().catch((err: unknown) =>
        log.warn({ err }, "Reminders could not be read, and will be late"),
      );
    } while ((this.#state as string) === "look-again");
    if ((this.#state as string) === "closed") return;
    this.#state = "idle";
    this.#poll = environment.livenessClock.setTimer(POLL_MS, () => void this.#look());
  }

  async #claimDue(): Promise<void> {
    const { clock } = this.#needs.environment;
    while (this.#state !== "closed" && this.#partitions.length > 0 && this.#needs.lease.isHeld()) {
      this.#isFull = this.#ticking.size >= MAX_TICKING;
      if (this.#isFull) return;
      const [first] = await this.#table.due(this.#partitions, Number.MAX_SAFE_INTEGER, 1);
      if (first === undefined) return;
      if (first.dueAt > clock.wallTime()) {
        // An alarm that was set before the wall clock jumped would be trusted wrongly.
        if (first.dueAt === this.#alarmAt) this.#alarmAt = Number.POSITIVE_INFINITY;
        return this.#wakeBy(first.dueAt);
      }
      const due = await this.#table.due(this.#partitions, clock.wallTime() + 1, MAX_TICKING - this.#ticking.size);
      await Promise.all(due.map((record) => this.#claim(record)));
    }
  }

  async #claim(record: ReminderRecord): Promise<void> {
    if (this.#state === "closed") return;
    const claimed = await this.#extend(record);
    if (claimed === undefined) return;
    const { name, grainType, key } = record;
    const ticking: Promise<void> = this.#tick(claimed)
      .catch((err: unknown) =>
        this.#needs.log.warn(
          { err, grain: grainLabel(grainType, key), reminder: name },
          "A reminder failed, and will be tried again",
        ),
      )
      .then(() => {
        this.#ticking.delete(ticking);
        if (this.#isFull && this.#ticking.size <= MAX_TICKING / 2) void this.#look();
      });
    this.#ticking.add(ticking);
  }

  #extend(record: ReminderRecord): Promise<ReminderRecord | undefined> {
    return this.#table.put(record, this.#needs.environment.clock.wallTime() + CLAIM_MS, record.data, record.etag);
  }

  async #tick(record: ReminderRecord): Promise<void> {
    const { clock, random } = this.#needs.environment;
    const data = readData(record);
    const { scheduledAt, missed, nextAt } = dueTick(data, clock.wallTime());
    const args = packTick({ name: record.name, generation: data.generation, nextAt: data.nextAt, scheduledAt, missed });
    const call = this.#needs.callGrain([record.grainType, record.key], REMIND, args, { trace: data.trace });
    let claimed: ReminderRecord | undefined = record;
    while (claimed !== undefined && !(await settlesWithin(clock, CLAIM_MS / 3, call)))
      claimed = await this.#extend(claimed);
    // Without the claim, the grain has set or deleted the reminder meanwhile, and that stands.
    try {
      await call;
    } catch (error) {
      const retryAt = clock.wallTime() + backOffMs(random, data.failures, 1_000, LONGEST_RETRY_MS);
      const dueAt = Math.min(retryAt, nextAt ?? retryAt);
      if (claimed !== undefined) await this.#reschedule(claimed, dueAt, { ...data, failures: data.failures + 1 });
      throw error;
    }
    if (claimed === undefined) return;
    if (nextAt === undefined) await this.#table.remove(claimed);
    else await this.#reschedule(claimed, nextAt, { ...data, nextAt, failures: 0, trace: undefined });
  }

  async #reschedule(claimed: ReminderRecord, dueAt: number, data: ReminderData): Promise<void> {
    const written = await this.#table.put(claimed, dueAt, writeData(data), claimed.etag);
    if (written !== undefined) this.announce(written);
  }
}
