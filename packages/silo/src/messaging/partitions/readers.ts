import { EVENTS_PER_ENTRY, LONGEST_READ_MS, type Start, type StreamPage } from "@quern/client/features/streams";
import { type Clock, deferred } from "@quern/core/environment";
import { StreamTokenError } from "@quern/core/errors";
import type { Feed } from "./feed.ts";
import type { PartitionLog } from "./partition-log.ts";
import type { PartitionRecord } from "./partition-record.ts";
import { digestOf } from "./stored.ts";

export interface ReaderSetup {
  readonly log: PartitionLog;
  readonly feed: Feed;
  readonly record: PartitionRecord;
  readonly clock: Clock;
  readonly keepsHistory: boolean;
}

/** A search of the log answers after this many pages, even with nothing. */
const MOST_LOG_PAGES = 8;

/** Serves those who pull a partition's streams, and keep their own place. */
export class Readers {
  readonly #setup: ReaderSetup;
  /** By stream. Each is told the place of its stream's next event, or nothing if it should give up. */
  readonly #waiting = new Map<string, Set<(place?: number) => void>>();
  #isClosed = false;

  constructor(setup: ReaderSetup) {
    this.#setup = setup;
  }

  locate(start: Start): number {
    const { log, record, keepsHistory } = this.#setup;
    const { head } = log;
    const { expired, filed } = record.value;
    const first = Math.max(expired, log.first > filed ? log.first : 0);
    if (start === "now") return head * EVENTS_PER_ENTRY;
    if (!keepsHistory)
      throw new StreamTokenError('This stream provider is a queue, and cannot rewind. Leave out "from".');
    if (start === "start") return first * EVENTS_PER_ENTRY;
    if (!Number.isSafeInteger(start) || start > head * EVENTS_PER_ENTRY)
      throw new StreamTokenError("The token is not from this stream.");
    if (start >= first * EVENTS_PER_ENTRY) return start;
    throw new StreamTokenError(
      'Events after that token have passed streams.retentionMs, and are gone. Go on from "start" or "now".',
    );
  }

  async read(stream: string, start: number, waits: boolean): Promise<StreamPage> {
    const { log, feed, keepsHistory } = this.#setup;
    let from = keepsHistory ? this.locate(start) : Math.min(Number(start), log.head * EVENTS_PER_ENTRY);
    if (waits && from >= log.head * EVENTS_PER_ENTRY) from = await this.#nextPlace(stream);
    const named = { stream, digest: digestOf(stream) };
    const { events, next } = await feed.read(named, from, log.head * EVENTS_PER_ENTRY, MOST_LOG_PAGES);
    return { events: events.map(({ place, bytes }) => [place, bytes]), next };
  }

  hear(stream: string, place: number): void {
    if (this.#waiting.size > 0) for (const wake of this.#waiting.get(stream) ?? []) wake(place);
  }

  close(): void {
    this.#isClosed = true;
    for (const waiters of this.#waiting.values()) for (const wake of waiters) wake();
  }

  #nextPlace(stream: string): Promise<number> {
    const found = deferred<number>();
    const waiters = this.#waiting.get(stream) ?? new Set();
    const wake = (place: number = this.#setup.log.head * EVENTS_PER_ENTRY): void => {
      timer.cancel();
      if (waiters.delete(wake) && waiters.size === 0) this.#waiting.delete(stream);
      found.resolve(place);
    };
    const timer = this.#setup.clock.setTimer(LONGEST_READ_MS, () => wake());
    this.#waiting.set(stream, waiters.add(wake));
    if (this.#isClosed) wake();
    return found.promise;
  }
}
