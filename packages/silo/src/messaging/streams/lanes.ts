import { EVENTS_PER_ENTRY, type Subscriber, subscriberId } from "@quern/client/features/streams";
import { inScope } from "@quern/core/calls";
import type { Logger } from "@quern/core/environment";
import type { Deliveries, Persisted } from "../../grains/deliveries/index.ts";
import type { PlacedEvent } from "./events.ts";
import { type PartitionLog, scan } from "./partition-log.ts";

/** How many events a grain handled, and why it stopped if it failed on the next. */
export interface DeliveryResult {
  readonly done: number;
  readonly error?: unknown;
}

export interface LanePosition {
  readonly stream: string;
  readonly subscriber: Subscriber;
  /** The lane's first undelivered place. */
  readonly next: number;
}

export interface LanesSetup {
  readonly log: PartitionLog;
  readonly deliveries: Pick<Deliveries, "persist">;
  readonly logger: Logger;
  readonly signal: AbortSignal;
  readonly maxAttempts: number;
  /** `batch` is asked when the delivery may leave. */
  deliver(subscriber: Subscriber, stream: string, batch: () => readonly PlacedEvent[]): Promise<DeliveryResult>;
  bury(subscriber: Subscriber, event: PlacedEvent, error: unknown): Promise<void>;
  onProgress(): void;
}

interface Lane {
  readonly stream: string;
  readonly subscriber: Subscriber;
  readonly queue: PlacedEvent[];
  /** Set while it gets its events by reading the log, from this place on, and not as they arrive. */
  resumeAt: number | undefined;
}

const MAX_LANE_EVENTS = 2_000;
const MAX_QUEUED_BYTES = 8 * 1024 * 1024;
const BATCH_EVENTS = 64;
const BATCH_BYTES = 512 * 1024;
const LONGEST_PAUSE_MS = 10_000;
/** Ends an attempt whose lane was dropped while it waited for a slot. */
const DROPPED = new Error("The subscriber has left.");

function weightOf({ bytes }: PlacedEvent): number {
  return bytes.length + 128;
}

/** Delivers each stream to each subscriber in order, in a lane of its own: a slow or failing one delays no other. */
export class Lanes {
  readonly #setup: LanesSetup;
  readonly #lanes = new Map<string, Lane>();
  #queuedBytes = 0;

  constructor(setup: LanesSetup) {
    this.#setup = setup;
  }

  /** Of the lanes that have something to deliver. The others are at the log's head. */
  get positions(): LanePosition[] {
    const head = this.#setup.log.head * EVENTS_PER_ENTRY;
    return Array.from(this.#lanes.values(), ({ stream, subscriber, queue, resumeAt }) => ({
      stream,
      subscriber,
      next: queue[0]?.place ?? resumeAt ?? head,
    }));
  }

  push(subscriber: Subscriber, event: PlacedEvent): void {
    const { stream } = event;
    const lane = this.#lanes.get(laneId(subscriber, stream)) ?? this.#open(subscriber, stream, undefined);
    if (lane.resumeAt !== undefined) return;
    if (lane.queue.length >= MAX_LANE_EVENTS || this.#queuedBytes > MAX_QUEUED_BYTES) lane.resumeAt = event.place;
    else this.#enqueue(lane, event);
  }

  resume({ stream, subscriber, next }: LanePosition): void {
    if (!this.#lanes.has(laneId(subscriber, stream))) this.#open(subscriber, stream, next);
  }

  drop(subscriber: Subscriber, stream: string): void {
    const lane = this.#lanes.get(laneId(subscriber, stream));
    this.#lanes.delete(laneId(subscriber, stream));
    if (lane !== undefined) this.#dequeue(lane, lane.queue.length);
  }

  #open(subscriber: Subscriber, stream: string, resumeAt: number | undefined): Lane {
    const lane: Lane = { stream, subscriber, queue: [], resumeAt };
    this.#lanes.set(laneId(subscriber, stream), lane);
    void inScope(undefined, () => this.#run(lane));
    return lane;
  }

  #enqueue(lane: Lane, event: PlacedEvent): void {
    lane.queue.push(event);
    this.#queuedBytes += weightOf(event);
  }

  #dequeue(lane: Lane, count: number): void {
    for (const event of lane.queue.splice(0, count)) this.#queuedBytes -= weightOf(event);
    this.#setup.onProgress();
  }

  #isOpen(lane: Lane): boolean {
    return this.#lanes.get(laneId(lane.subscriber, lane.stream)) === lane;
  }

  async #run(lane: Lane): Promise<void> {
    const { maxAttempts } = this.#setup;
    /** The failure that ended the last batch part-way, and so the first attempt at the event that is now first. */
    let failed: DeliveryResult | undefined;
    const attempt = async (): Promise<void> => {
      const result = failed === undefined ? await this.#deliver(lane) : { ...failed, done: 0 };
      failed = undefined;
      if (!("error" in result)) return;
      if (result.done === 0) throw result.error;
      failed = result;
    };
    // The rest of the entry joins the first batch.
    await Promise.resolve();
    while (this.#isOpen(lane)) {
      const [first] = lane.queue;
      if (first === undefined && lane.resumeAt === undefined)
        return void this.#lanes.delete(laneId(lane.subscriber, lane.stream));
      let outcome = await (first === undefined
        ? this.#persist(lane, () => this.#refill(lane))
        : this.#persist(lane, attempt, maxAttempts));
      if (outcome.is === "refused" && first !== undefined) {
        const { error } = outcome;
        // While there is no room for the letter, the handler may yet be mended.
        outcome = await this.#persist(lane, () => this.#bury(lane, first, error).catch(attempt));
      }
      if (outcome.is === "stopped") return;
    }
  }

  #persist(lane: Lane, work: () => Promise<void>, maxAttempts: number = Number.POSITIVE_INFINITY): Promise<Persisted> {
    const { deliveries, signal, logger } = this.#setup;
    return deliveries.persist({
      attempt: async () => this.#isOpen(lane) && work(),
      maxAttempts,
      retryForMs: 0,
      longestPauseMs: LONGEST_PAUSE_MS,
      signal,
      onFailure: (err) => logger.debug({ err, stream: lane.stream }, "A delivery will be tried again"),
    });
  }

  async #deliver(lane: Lane): Promise<DeliveryResult> {
    const result = await this.#setup.deliver(lane.subscriber, lane.stream, () => {
      if (!this.#isOpen(lane)) throw DROPPED;
      let bytes = 0;
      return lane.queue
        .slice(0, BATCH_EVENTS)
        .filter((event, index) => (bytes += weightOf(event)) <= BATCH_BYTES || index === 0);
    });
    this.#dequeue(lane, result.done);
    return result;
  }

  async #bury(lane: Lane, event: PlacedEvent, error: unknown): Promise<void> {
    try {
      await this.#setup.bury(lane.subscriber, event, error);
    } catch (err) {
      this.#setup.logger.warn({ err }, "A dead letter could not be stored");
      throw err;
    }
    this.#dequeue(lane, 1);
  }

  async #refill(lane: Lane): Promise<void> {
    const { log } = this.#setup;
    const from = Math.max(lane.resumeAt as number, log.first * EVENTS_PER_ENTRY);
    const position = Math.floor(from / EVENTS_PER_ENTRY);
    if (position >= log.head) lane.resumeAt = undefined;
    else {
      const page = await log.page(position);
      let resumeAt: number | undefined;
      scan(page, lane.stream, from, (event) => {
        if (lane.queue.length >= MAX_LANE_EVENTS) resumeAt ??= event.place;
        // A copy, or each lane would keep its own pages alive.
        else this.#enqueue(lane, { ...event, bytes: new Uint8Array(event.bytes) });
      });
      lane.resumeAt = resumeAt ?? page.next * EVENTS_PER_ENTRY;
      if (!this.#isOpen(lane)) this.#dequeue(lane, lane.queue.length);
    }
  }
}

function laneId(subscriber: Subscriber, stream: string): string {
  return `${subscriberId(subscriber)}\n${stream}`;
}
