import { EVENTS_PER_ENTRY, LONGEST_READ_MS, type Start, type StreamPage } from "@quern/client/features/streams";
import { type Clock, deferred } from "@quern/core/environment";
import { StreamTokenError } from "@quern/core/errors";
import { type PartitionLog, scan } from "./partition-log.ts";

const PAGE_EVENTS = 256;
const PAGE_BYTES = 512 * 1024;

/** Serves those who pull a partition's streams, and keep their own place. */
export class Readers {
  readonly #log: PartitionLog;
  readonly #clock: Clock;
  readonly #keepsHistory: boolean;
  /** By stream. Each is told the place of its stream's next event, or nothing if it should give up. */
  readonly #waiting = new Map<string, Set<(place?: number) => void>>();
  #isClosed = false;

  constructor(log: PartitionLog, clock: Clock, keepsHistory: boolean) {
    this.#log = log;
    this.#clock = clock;
    this.#keepsHistory = keepsHistory;
  }

  locate(start: Start): number {
    const { first, head } = this.#log;
    if (start === "now") return head * EVENTS_PER_ENTRY;
    if (!this.#keepsHistory)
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
    let from = this.#keepsHistory ? this.locate(start) : Math.min(Number(start), this.#log.head * EVENTS_PER_ENTRY);
    if (waits && from >= this.#log.head * EVENTS_PER_ENTRY) from = await this.#nextPlace(stream);
    const position = Math.floor(from / EVENTS_PER_ENTRY);
    if (position >= this.#log.head) return { events: [], next: from };
    const page = await this.#log.page(position);
    const events: [place: number, bytes: Uint8Array][] = [];
    let next: number | undefined;
    let pageBytes = 0;
    scan(page, stream, from, ({ place, bytes }) => {
      if (events.length >= PAGE_EVENTS || pageBytes > PAGE_BYTES) return void (next ??= place);
      events.push([place, bytes]);
      pageBytes += bytes.length;
    });
    return { events, next: next ?? page.next * EVENTS_PER_ENTRY };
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
    const wake = (place: number = this.#log.head * EVENTS_PER_ENTRY): void => {
      timer.cancel();
      if (waiters.delete(wake) && waiters.size === 0) this.#waiting.delete(stream);
      found.resolve(place);
    };
    const timer = this.#clock.setTimer(LONGEST_READ_MS, () => wake());
    this.#waiting.set(stream, waiters.add(wake));
    if (this.#isClosed) wake();
    return found.promise;
  }
}
