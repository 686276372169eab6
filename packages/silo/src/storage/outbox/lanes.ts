import { inScope } from "@quern/core/calls";
import { backOffMs, type Clock, type Random, sleep } from "@quern/core/environment";
import type { StateRecord } from "../state/index.ts";
import { type Message, receiverOf, unpackMessage } from "./message.ts";
import { outboxOf, readMessages, receiversInRows } from "./stored-outbox.ts";

export interface LaneSetup {
  readonly state: StateRecord<unknown>;
  readonly clock: Clock;
  readonly random: Random;
  readonly signal: AbortSignal;
  /** Resolves once the next message of that receiver may leave. */
  carry(message: Message): Promise<void>;
}

interface Lane {
  readonly receiver: string;
  queue: Message[];
  /** The last number that has been queued. */
  after: number;
  /** It gets its messages by reading them, and not as they are committed. */
  isBehind: boolean;
}

const CACHE_BYTES = 4 * 1024 * 1024;
const PAGE_MESSAGES = 64;
const CONCURRENT_READS = 8;
const LONGEST_PAUSE_MS = 10_000;

function weightOf({ bytes }: Message): number {
  return bytes.length + 128;
}

/** Puts one state's durable messages in a line for each receiver. A long line stays in its rows. */
export class Lanes {
  readonly #setup: LaneSetup;
  readonly #lanes = new Map<string, Lane>();
  readonly #reads: Promise<unknown>[] = [];
  /** The receivers that have turned up while the rows are searched for the others. */
  #waiting: Set<string> | undefined;
  #durableThrough: number;
  #cachedBytes = 0;
  #readCount = 0;

  /** The state's section must be durable. */
  constructor(setup: LaneSetup, stored = outboxOf(setup.state)) {
    this.#setup = setup;
    this.#durableThrough = stored.sent ?? 0;
    if ((stored.rows?.messages ?? 0) > 0) {
      this.#waiting = new Set();
      void inScope(undefined, () => this.#discover());
    }
    for (const message of stored.outbox ?? []) this.offer(unpackMessage(message));
  }

  get size(): number {
    return this.#lanes.size;
  }

  has(receiver: string): boolean {
    return this.#lanes.has(receiver);
  }

  /** Messages come in the order of their numbers, once they are durable. */
  offer(message: Message): void {
    const receiver = receiverOf(message);
    this.#durableThrough = Math.max(this.#durableThrough, message.number);
    if (this.#waiting !== undefined) return void this.#waiting.add(receiver);
    const lane = this.#lanes.get(receiver) ?? this.#open(receiver, message.number - 1, false);
    // Without rows the record holds them all anyway.
    lane.isBehind ||= this.#cachedBytes > CACHE_BYTES && (outboxOf(this.#setup.state).rows?.messages ?? 0) > 0;
    if (!lane.isBehind) this.#enqueue(lane, message);
  }

  get #isStopped(): boolean {
    return this.#setup.signal.aborted || this.#setup.state.host.isEnding;
  }

  #enqueue(lane: Lane, message: Message): void {
    lane.queue.push(message);
    lane.after = message.number;
    this.#cachedBytes += weightOf(message);
  }

  #open(receiver: string, after: number, isBehind: boolean): Lane {
    const lane: Lane = { receiver, queue: [], after, isBehind };
    this.#lanes.set(receiver, lane);
    void inScope(undefined, () => this.#run(lane));
    return lane;
  }

  async #discover(): Promise<void> {
    const found = await this.#reading(() => receiversInRows(this.#setup.state));
    const receivers = new Set([...(found ?? []), ...(this.#waiting ?? [])]);
    this.#waiting = undefined;
    for (const receiver of receivers) this.#open(receiver, 0, true);
  }

  async #run(lane: Lane): Promise<void> {
    // The message that has opened it is queued by then.
    await Promise.resolve();
    while (!this.#isStopped && (lane.queue.length > 0 || lane.isBehind)) {
      if (lane.queue.length === 0) await this.#reading(() => this.#refill(lane));
      for (const message of lane.queue.splice(0)) {
        if (!this.#isStopped) await this.#setup.carry(message);
        this.#cachedBytes -= weightOf(message);
      }
    }
    this.#lanes.delete(lane.receiver);
  }

  async #refill(lane: Lane): Promise<void> {
    const through = this.#durableThrough;
    const limit = this.#cachedBytes > CACHE_BYTES ? 1 : PAGE_MESSAGES;
    const { messages, isLast } = await readMessages(this.#setup.state, lane.receiver, {
      after: lane.after,
      through,
      limit,
    });
    for (const message of messages) this.#enqueue(lane, message);
    lane.isBehind = !isLast || through !== this.#durableThrough;
  }

  /** Tries until it succeeds or the lanes stop, a few at a time. */
  async #reading<Result>(read: () => Promise<Result>): Promise<Result | undefined> {
    const { clock, random, signal, state } = this.#setup;
    for (let failures = 0; !this.#isStopped; failures++) {
      const slot = this.#readCount++ % CONCURRENT_READS;
      const reading = Promise.resolve(this.#reads[slot]).then(() => (this.#isStopped ? undefined : read()));
      this.#reads[slot] = reading.catch(() => {});
      try {
        return await reading;
      } catch (err) {
        if (!this.#isStopped) state.host.log.warn({ err }, "An outbox could not be read, and will be late");
        await sleep(clock, backOffMs(random, failures, 200, LONGEST_PAUSE_MS), signal);
      }
    }
    return undefined;
  }
}
