import { isPassingFault } from "@quern/client/calling/calls";
import { EVENTS_PER_ENTRY, type Subscriber, subscriberId } from "@quern/client/features/streams";
import { backOffMs, type Environment, type Logger, sleep } from "@quern/core/environment";
import { QuernError } from "@quern/core/errors";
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
  readonly environment: Environment;
  readonly logger: Logger;
  readonly signal: AbortSignal;
  readonly maxAttempts: number;
  deliver(subscriber: Subscriber, stream: string, events: readonly PlacedEvent[]): Promise<DeliveryResult>;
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

function weightOf({ bytes }: PlacedEvent): number {
  return bytes.length + 128;
}

/** A fault of the cluster or a store says nothing about the event, so it never makes a dead letter. */
function countsAgainstEvent(error: unknown): boolean {
  if (isPassingFault(error)) return false;
  return !(error instanceof QuernError && error.code === "CALL_TIMEOUT" && error.outcome === "not-executed");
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
    void this.#run(lane);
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

  async #run(lane: Lane): Promise<void> {
    const { environment, signal, maxAttempts, logger } = this.#setup;
    const id = laneId(lane.subscriber, lane.stream);
    let [failures, attempts] = [0, 0];
    // The rest of the entry joins the first batch.
    await Promise.resolve();
    while (!signal.aborted && this.#lanes.get(id) === lane) {
      if (lane.queue.length === 0 && lane.resumeAt === undefined) return void this.#lanes.delete(id);
      const isReading = lane.queue.length === 0;
      const result = await (isReading ? this.#refill(lane) : this.#deliver(lane)).catch((error: unknown) => ({
        done: 0,
        error,
      }));
      if (result.done > 0 || !("error" in result)) [failures, attempts] = [0, 0];
      if (!("error" in result) || signal.aborted) continue;
      const [first] = lane.queue;
      if (!isReading && first !== undefined && countsAgainstEvent(result.error) && ++attempts >= maxAttempts) {
        const isBuried = await this.#setup.bury(lane.subscriber, first, result.error).then(
          () => true,
          (err: unknown) => void logger.warn({ err }, "A dead letter could not be stored"),
        );
        if (isBuried) {
          this.#dequeue(lane, 1);
          [failures, attempts] = [0, 0];
          continue;
        }
      }
      logger.debug({ err: result.error, stream: lane.stream }, "A delivery will be tried again");
      await sleep(environment.clock, backOffMs(environment.random, failures++, 200, 10_000), signal);
    }
  }

  async #deliver(lane: Lane): Promise<DeliveryResult> {
    let bytes = 0;
    const batch = lane.queue
      .slice(0, BATCH_EVENTS)
      .filter((event, index) => (bytes += weightOf(event)) <= BATCH_BYTES || index === 0);
    const result = await this.#setup.deliver(lane.subscriber, lane.stream, batch);
    this.#dequeue(lane, result.done);
    return result;
  }

  async #refill(lane: Lane): Promise<DeliveryResult> {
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
      if (this.#lanes.get(laneId(lane.subscriber, lane.stream)) !== lane) this.#dequeue(lane, lane.queue.length);
    }
    return { done: 0 };
  }
}

function laneId(subscriber: Subscriber, stream: string): string {
  return `${subscriberId(subscriber)}\n${stream}`;
}
