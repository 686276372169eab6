import { inScope } from "@quern/core/calls";
import { sleep, type Timer } from "@quern/core/environment";
import { REMINDER_PARTITIONS, type ReminderRecord } from "@quern/core/stores";
import type { ClusterRing } from "../../cluster/directory/index.ts";
import type { Peers } from "../../cluster/membership/index.ts";
import { type ReminderTable, readData } from "./reminder-table.ts";
import { shareOf, TickLoad } from "./tick-load.ts";
import { Ticker, type TickerNeeds } from "./ticker.ts";

export interface ReminderClockNeeds extends TickerNeeds {
  readonly cluster: ClusterRing;
  readonly peers: Pick<Peers, "handle"> & { notify(siloId: string, endpoint: string, payload: unknown): void };
  readonly lease: { isHeld(): boolean };
}

const DUE_SOON = "reminders.due";
/** Finds what a lost notification, or a jump of the wall clock, would hide. */
const POLL_MS = 5_000;
const PAGE = 256;
/** A type that has no room is waited for only while it ends a page of ticks in this time. */
const ROOM_WAIT_MS = 100;
const SLOW_FOR_MS = 5_000;

function dueSince(record: ReminderRecord): number {
  try {
    return readData(record).nextAt;
  } catch {
    return record.dueAt;
  }
}

/** Fires the reminders of the partitions that this silo owns. It holds none in memory but those that are ticking. */
export class ReminderClock {
  readonly #needs: ReminderClockNeeds;
  readonly #table: ReminderTable;
  readonly #ticker: Ticker;
  readonly #loads = new Map<string, TickLoad>();
  #partitions: number[] = [];
  #poll: Timer | undefined;
  #alarm: Timer | undefined;
  #alarmAt = Number.POSITIVE_INFINITY;
  #state: "idle" | "looking" | "look-again" | "closed" = "idle";

  constructor(needs: ReminderClockNeeds, table: ReminderTable) {
    this.#needs = needs;
    this.#table = table;
    this.#ticker = new Ticker(needs, table, (record) => this.announce(record));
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

  /** Claims no more, and ends the ticks that it has or gives them back. */
  async close(): Promise<void> {
    this.#state = "closed";
    this.#poll?.cancel();
    this.#alarm?.cancel();
    await this.#ticker.close();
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
      const [first] = await this.#table.due(this.#partitions, Number.MAX_SAFE_INTEGER, 1);
      if (first === undefined) return;
      if (first.dueAt > clock.wallTime()) {
        // An alarm that was set before the wall clock jumped would be trusted wrongly.
        if (first.dueAt === this.#alarmAt) this.#alarmAt = Number.POSITIVE_INFINITY;
        return this.#wakeBy(first.dueAt);
      }
      const due = await this.#table.due(this.#partitions, clock.wallTime() + 1, PAGE);
      await this.#awaitRoom(due);
      await Promise.all(due.map((record) => this.#take(record)));
      // A store in this process answers without a turn of the event loop.
      if (due.length === PAGE) await new Promise<void>((resolve) => clock.defer(resolve));
    }
  }

  /** Quick ticks only need a moment to catch up with their claims. */
  async #awaitRoom(due: readonly ReminderRecord[]): Promise<void> {
    const { clock } = this.#needs.environment;
    const endedBefore = new Map<TickLoad, number>();
    for (const record of due) {
      const load = this.#loadOf(record);
      if (load.slowUntil < clock.now() && !load.hasRoomFor(record, PAGE)) endedBefore.set(load, load.ended);
    }
    if (endedBefore.size === 0) return;
    await sleep(clock, ROOM_WAIT_MS);
    for (const [load, ended] of endedBefore) if (load.ended - ended < PAGE) load.slowUntil = clock.now() + SLOW_FOR_MS;
  }

  /** A store gives only the earliest records, so one that finds no room must be moved out of the way of the others. */
  async #take(record: ReminderRecord): Promise<void> {
    if (this.#state === "closed") return;
    const { clock, random } = this.#needs.environment;
    const load = this.#loadOf(record);
    const now = clock.wallTime();
    if (load.hasRoomFor(record, 1)) return this.#ticker.start(record, load.add(record, now));
    await this.#table.put(record, load.postpone(now, dueSince(record), random.next()), record.data, record.etag);
  }

  #loadOf(record: ReminderRecord): TickLoad {
    const share = shareOf(record);
    let load = this.#loads.get(share);
    if (load === undefined) this.#loads.set(share, (load = new TickLoad()));
    return load;
  }
}
