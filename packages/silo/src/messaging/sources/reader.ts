import { inScope } from "@quern/core/calls";
import type { Codec } from "@quern/core/codec";
import { decodeKey } from "@quern/core/contracts";
import { backOffMs, settlesWithin, sleep } from "@quern/core/environment";
import { ActivationEndedError, OverloadedError } from "@quern/core/errors";
import type { DeactivationReason } from "@quern/core/grains";
import type { SourceMessage, SourceOptions } from "@quern/core/streams";
import type { ActivationHost } from "../../grains/parts/index.ts";
import { Outage } from "../brokers/index.ts";
import type { KeeperPage, LetterKeeper } from "../dead-letters/index.ts";
import { type Batch, cutBatch, noRoomForLetters } from "./batch.ts";
import { type DecoderSetup, type DecodingNeeds, decodeMessage } from "./decoder.ts";
import type { Arrival, Arrivals, Feed } from "./feed.ts";
import { Progress, type ProgressSetup } from "./progress.ts";
import type { Room } from "./room.ts";
import { type SourceLetter, SourceLetters, sizeOfLetter } from "./source-letters.ts";
import { digestOf, TakenIds } from "./taken-ids.ts";

export interface ReaderSetup extends ProgressSetup {
  readonly decode: SourceOptions["decode"];
  readonly decoding: DecodingNeeds;
  readonly pollMs: number;
  readonly room: Room;
  readonly codec: Codec;
  /** The silo has begun to stop. */
  readonly closing: AbortSignal;
  feedOf(partition: string, signal: AbortSignal): Feed;
  /** The position after which a partition is first read. It throws if the source has no such partition. */
  startOf(partition: string): Promise<string | undefined>;
}

const FIRST_POLL_MS = 10;
const LAST_PUBLISHES_MS = 2_000;

/** The grain that reads one partition of a source: being a grain makes it the only one, wherever it lives. */
export class SourceReader implements LetterKeeper {
  readonly #setup: ReaderSetup;
  readonly #host: ActivationHost;
  readonly #partition: string;
  readonly #stopping = new AbortController();
  readonly #progress: Progress;
  readonly #letters: SourceLetters;
  readonly #taken: TakenIds;
  readonly #decoder: DecoderSetup;
  readonly #feed: Feed;
  /** Read and not stored yet. It outlasts a failure, since a log's cursor has moved past it. */
  #unstored: Arrivals = { arrivals: [] };
  /** Of messages that `decode` published late for. Nothing more is read until they are stored. */
  readonly #lateLetters: SourceLetter[] = [];
  #idleReads = 0;
  #storing: Promise<unknown> = Promise.resolve();
  #reading: Promise<void> | undefined;

  constructor(host: ActivationHost, setup: ReaderSetup) {
    const { name: source, decode, decoding, room, codec } = setup;
    const { clock } = setup.environment;
    const { signal } = this.#stopping;
    const partition = decodeKey(host.encodedKey) as string;
    this.#setup = setup;
    this.#host = host;
    this.#partition = partition;
    this.#progress = new Progress(host, setup, signal);
    this.#letters = new SourceLetters(this.#progress.state, { source, partition, codec, clock, maxBytes: room.letter });
    this.#taken = new TakenIds(this.#progress.state, clock);
    this.#decoder = {
      ...decoding,
      decode,
      clock,
      maxBytes: room.write,
      signal,
      onLate: (message) => this.#noteLate(message),
    };
    this.#feed = setup.feedOf(partition, signal);
    host.attach({ stop: () => this.#stopping.abort(), finish: () => this.#reading });
  }

  async onActivate(): Promise<void> {
    const { state } = this.#progress;
    const start = state.exists ? undefined : await this.#setup.startOf(this.#partition);
    if (this.#feed.acknowledge !== undefined) await this.#taken.load(state.value.taken);
    this.#progress.resume(start);
    this.#reading = inScope(undefined, () => this.#readAll());
  }

  async onDeactivate(reason: DeactivationReason): Promise<void> {
    if (reason === "storage-failure") return;
    const published = this.#storing.then(() => this.#progress.published);
    await settlesWithin(this.#setup.environment.clock, LAST_PUBLISHES_MS, published);
    if (!this.#host.isInDoubt) await this.#progress.tidy(this.#taken.latest);
  }

  listLetters(after: string | undefined, limit: number): Promise<KeeperPage> {
    return this.#letters.list(after, limit);
  }

  /** The letter goes in the write that stores its events, so it takes effect once. */
  async replayLetter(handle: string): Promise<void> {
    await this.#inLine(async () => {
      const message = await this.#letters.messageOf(handle);
      if (message === undefined) return;
      const { events } = await inScope(undefined, () => decodeMessage(this.#decoder, message));
      this.#checkRunning();
      this.#letters.delete(handle);
      await this.#progress.advance(events, {});
    });
    await this.#progress.published;
  }

  discardLetter(handle: string): Promise<void> {
    this.#letters.delete(handle);
    return this.#progress.save();
  }

  async #readAll(): Promise<void> {
    const { name, closing, environment } = this.#setup;
    const { clock, livenessClock, random } = environment;
    const { signal } = this.#stopping;
    const outage = new Outage(clock, this.#host.log, `Reading the source "${name}"`);
    for (let failures = 0; !signal.aborted && !closing.aborted; ) {
      try {
        await this.#step();
        failures = 0;
        outage.noteSuccess();
      } catch (error) {
        if (!signal.aborted && !closing.aborted) outage.noteFailure(error);
        await sleep(livenessClock, backOffMs(random, failures++, 100, 5_000), signal);
      }
    }
    if (this.#lateLetters.length > 0) this.#logUnkept({ count: this.#lateLetters.length });
    await this.#feed.close();
  }

  #noteLate(message: SourceMessage): void {
    if (this.#stopping.signal.aborted || this.#setup.closing.aborted) this.#logUnkept({ position: message.position });
    else this.#lateLetters.push(this.#letters.ofLate(message));
  }

  #logUnkept(fields: Record<string, unknown>): void {
    this.#host.log.error(
      fields,
      `The source "${this.#setup.name}" lost events that decode published after it had ended`,
    );
  }

  async #step(): Promise<void> {
    const { clock } = this.#setup.environment;
    for (let late = this.#lateLetters[0]; late !== undefined; late = this.#lateLetters[0]) {
      await this.#storeLetter(late, {});
      this.#lateLetters.shift();
    }
    if (this.#unstored.arrivals.length === 0 && this.#unstored.lost === undefined) {
      const askedAt = clock.now();
      this.#unstored = await this.#feed.read(this.#progress.state.value.position);
      if (this.#unstored.arrivals.length === 0 && this.#unstored.lost === undefined)
        return this.#idle(clock.now() - askedAt);
    }
    this.#idleReads = 0;
    await (this.#feed.acknowledge === undefined ? this.#takeFromLog() : this.#takeFromQueue());
    // A broker and a store that answer at once would otherwise keep the event loop to themselves.
    await new Promise<void>((resolve) => clock.defer(resolve));
  }

  async #idle(waitedMs: number): Promise<void> {
    const { pollMs, environment } = this.#setup;
    const pauseMs = Math.min(pollMs, FIRST_POLL_MS * 2 ** this.#idleReads++);
    if (pauseMs === pollMs || waitedMs >= pollMs) await this.#progress.tidy(this.#taken.latest);
    // On this clock, a test that skips a day does not poll through it.
    await sleep(environment.livenessClock, pauseMs - waitedMs, this.#stopping.signal);
  }

  async #takeFromLog(): Promise<void> {
    const { arrivals, lost } = this.#unstored;
    if (lost !== undefined) {
      const letter = this.#letters.ofLost(lost, this.#progress.state.value.position);
      await this.#storeLetter(letter, { position: lost.through });
      this.#unstored = { arrivals };
      return;
    }
    const batch = await this.#cut(arrivals);
    await this.#store(batch, () => ({ position: arrivals[batch.count - 1]?.message.position }));
    this.#unstored = { arrivals: arrivals.slice(batch.count) };
  }

  async #takeFromQueue(): Promise<void> {
    const taken = this.#taken;
    const all = new Map(this.#unstored.arrivals.map((arrival) => [digestOf(arrival.message.position), arrival]));
    // What fails from here on is left to the queue, which gives it again.
    this.#unstored = { arrivals: [] };
    const repeats = [...all.keys()].filter((digest) => taken.has(digest));
    let fresh = [...all.keys()].filter((digest) => !taken.has(digest));
    const arrivalsOf = (digests: readonly string[]): Arrival[] => digests.map((digest) => all.get(digest) as Arrival);
    const acknowledge = async (digests: readonly string[]): Promise<void> => {
      await this.#feed.acknowledge?.(arrivalsOf(digests));
      for (const digest of digests) taken.noteAcknowledged(digest);
    };
    if (repeats.length > 0) await acknowledge(repeats);
    while (fresh.length > 0) {
      if (!taken.makeRoom())
        throw new OverloadedError("Too many messages could not be acknowledged. See that the source may delete them.");
      const batch = await this.#cut(arrivalsOf(fresh));
      const digests = fresh.slice(0, batch.count);
      await this.#store(batch, () => {
        taken.begin(digests);
        return { taken: digests };
      });
      await acknowledge(digests);
      fresh = fresh.slice(batch.count);
    }
  }

  async #storeLetter(letter: SourceLetter, changes: { position?: string }): Promise<void> {
    if (sizeOfLetter(letter) > this.#letterBytes) throw noRoomForLetters();
    await this.#store({ count: 0, events: [], letters: [letter] }, () => changes);
  }

  get #letterBytes(): number {
    return this.#setup.room.tables - this.#progress.heldBytes;
  }

  #cut(arrivals: readonly Arrival[]): Promise<Batch> {
    const { room } = this.#setup;
    return cutBatch({ decoder: this.#decoder, letters: this.#letters, room, letterBytes: this.#letterBytes }, arrivals);
  }

  /** `note` runs just before the write, and says how far the batch goes. */
  async #store(
    { events, letters }: Batch,
    note: () => { position?: string | undefined; taken?: string[] },
  ): Promise<void> {
    await this.#inLine(() => {
      let { nextLetter } = this.#progress.state.value;
      for (const letter of letters) this.#letters.put(nextLetter++, letter);
      return this.#progress.advance(events, { ...note(), nextLetter });
    });
    const [first] = letters;
    if (first === undefined) return;
    const fields = { count: letters.length, error: first.error };
    this.#host.log.error(fields, `The source "${this.#setup.name}" has new dead letters`);
  }

  /** Runs `store` once every batch before it is published, which is what keeps each stream's numbers in order. */
  #inLine(store: () => Promise<void>): Promise<void> {
    const storing = this.#storing.then(async () => {
      await this.#progress.published;
      this.#checkRunning();
      await store();
    });
    this.#storing = storing.catch(() => {});
    return storing;
  }

  #checkRunning(): void {
    if (this.#stopping.signal.aborted || !this.#progress.isPublished)
      throw new ActivationEndedError("The source's reader has stopped on this silo. Try again.");
  }
}
