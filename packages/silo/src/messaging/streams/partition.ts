import {
  EVENTS_PER_ENTRY,
  isSameSubscriber,
  type LetterSummary,
  type Start,
  type StreamPage,
  type Subscriber,
  unpackSubscriber,
} from "@quern/client/features/streams";
import { inScope } from "@quern/core/calls";
import { type Environment, sleep } from "@quern/core/environment";
import type { DeactivationReason } from "@quern/core/grains";
import type { LogAddress, StreamStore } from "@quern/core/stores";
import type { Activation } from "../../grains/activations/index.ts";
import type { Deliveries } from "../../grains/deliveries/index.ts";
import type { StorageProvider } from "../../storage/state/index.ts";
import { type KeeperPage, type LetterKeeper, Replays } from "../dead-letters/index.ts";
import { Checkpoints } from "./checkpoints.ts";
import { DeadLetters } from "./dead-letters.ts";
import type { Delivery } from "./delivery-call.ts";
import type { PublishedEvent } from "./events.ts";
import { type DeliveryResult, Lanes } from "./lanes.ts";
import type { Listeners } from "./listeners.ts";
import { type Entry, PartitionLog } from "./partition-log.ts";
import { Readers } from "./readers.ts";
import { Subscriptions } from "./subscriptions.ts";

/** What all the partitions of a silo share. */
export interface PartitionOptions {
  readonly environment: Environment;
  /** For each request to the log's store. */
  readonly timeoutMs: number;
  readonly retentionMs: number;
  readonly maxAttempts: number;
  readonly deliveries: Pick<Deliveries, "persist">;
}

export interface PartitionSetup extends PartitionOptions {
  readonly activation: Activation;
  readonly store: StreamStore;
  readonly address: LogAddress;
  readonly storage: StorageProvider;
  readonly listeners: Listeners;
  readonly deliver: (to: Subscriber, prepare: () => Delivery, signal?: AbortSignal) => Promise<DeliveryResult>;
  /** Records that the provider is in use, so that silos wake its partitions after a crash. */
  readonly markUsed: () => Promise<void>;
}

const QUEUE_POLL_MS = 1_000;
/** A queue's positions are only this activation's count. The gap keeps them above those of the one before. */
const QUEUE_POSITION_GAP = 1_000_000;

/** The grain that owns one partition: being a grain makes it the log's single writer, wherever it lives. */
export class Partition implements LetterKeeper {
  readonly #setup: PartitionSetup;
  readonly #log: PartitionLog;
  readonly #lanes: Lanes;
  readonly #readers: Readers;
  readonly #checkpoints: Checkpoints;
  readonly #letters: DeadLetters;
  readonly #subscriptions: Subscriptions;
  readonly #replays = new Replays();
  readonly #stopping = new AbortController();

  constructor(setup: PartitionSetup) {
    const { activation, store, address, storage, environment, timeoutMs, maxAttempts, deliver } = setup;
    const { clock } = environment;
    const { signal } = this.#stopping;
    const log = new PartitionLog({
      store,
      address,
      host: activation,
      clock,
      timeoutMs,
      onEntry: (entry) => this.#dispatch(entry),
    });
    this.#setup = setup;
    this.#log = log;
    this.#readers = new Readers(log, clock, store.keepsHistory);
    this.#letters = new DeadLetters(activation, storage, environment);
    this.#subscriptions = new Subscriptions(activation, storage);
    const retentionMs = store.keepsHistory ? setup.retentionMs : 0;
    this.#checkpoints = new Checkpoints({
      activation,
      storage,
      log,
      clock,
      retentionMs,
      positions: () => this.#lanes.positions,
    });
    this.#lanes = new Lanes({
      log,
      deliveries: setup.deliveries,
      logger: activation.log,
      signal,
      maxAttempts,
      deliver: (to, stream, batch) =>
        deliver(
          to,
          () => ({
            provider: address.provider,
            stream,
            events: batch(),
            isOrdered: store.keepsHistory,
            buriedThrough: this.#letters.lastPlaceOf(to, stream),
          }),
          signal,
        ),
      bury: (to, event, error) => this.#retiringOnDoubt(this.#letters.add(to, event, error)),
      onProgress: () => this.#checkpoints.saveSoon(),
    });
    activation.attach({
      stop: () => {
        this.#stopping.abort();
        this.#checkpoints.close();
        this.#readers.close();
      },
    });
  }

  async onActivate(): Promise<void> {
    const { store, markUsed } = this.#setup;
    const { stored } = this.#checkpoints;
    await markUsed();
    await this.#log.open(stored && stored.head + (store.keepsHistory ? 0 : QUEUE_POSITION_GAP));
    // Before the first event, so that a successor knows where to begin.
    if (stored === undefined || !store.keepsHistory) await this.#checkpoints.save();
    if (!store.keepsHistory) return void inScope(undefined, () => this.#poll());
    for (const position of stored?.lanes ?? [])
      if (this.#getsEvents(position.subscriber, position.stream)) this.#lanes.resume(position);
    await this.#log.catchUp();
    if (stored !== undefined && stored.marks.length > 0) this.#checkpoints.saveSoon();
  }

  async onDeactivate(reason: DeactivationReason): Promise<void> {
    if (reason !== "storage-failure") await this.#checkpoints.save();
  }

  /** For the dashboard and the metrics. `lag` counts entries. */
  statistics(): { lag: number; lanes: number; deadLetters: readonly LetterSummary[] } {
    const { positions } = this.#lanes;
    const oldest = positions.reduce(
      (least, { next }) => Math.min(least, Math.floor(next / EVENTS_PER_ENTRY)),
      this.#log.head,
    );
    return { lag: this.#log.head - oldest, lanes: positions.length, deadLetters: this.#letters.all };
  }

  async publish(events: readonly PublishedEvent[]): Promise<void> {
    await this.#log.append(events);
  }

  locate(start: Start): number {
    return this.#readers.locate(start);
  }

  read(stream: string, from: number, waits: boolean): Promise<StreamPage> {
    return this.#readers.read(stream, from, waits);
  }

  async subscribe(stream: string, subscriber: Subscriber, start: Start): Promise<void> {
    if (!this.#subscriptions.has(stream, subscriber)) {
      const since = this.#readers.locate(start);
      this.#subscriptions.add(stream, { subscriber, since });
      if (start !== "now") {
        this.#lanes.resume({ stream, subscriber, next: since });
        await this.#retiringOnDoubt(this.#checkpoints.save());
      }
    }
    // Also when it is known: the write that makes it durable may still be under way.
    await this.#retiringOnDoubt(this.#subscriptions.write());
  }

  async unsubscribe(stream: string, subscriber: Subscriber): Promise<void> {
    this.#subscriptions.remove(stream, subscriber);
    await this.#retiringOnDoubt(this.#subscriptions.write());
    if (!this.#getsEvents(subscriber, stream)) this.#lanes.drop(subscriber, stream);
  }

  subscriptions(stream: string): Subscriber[] {
    return this.#subscriptions.of(stream).map(({ subscriber }) => subscriber);
  }

  deadLetters(stream: string): LetterSummary[] {
    return this.#letters.all.filter((letter) => letter.stream === stream);
  }

  async deadLetter(stream: string, id: string): Promise<Uint8Array | undefined> {
    const letter = this.#letters.find(stream, id);
    return letter && (await this.#letters.eventOf(letter))?.bytes;
  }

  replay(stream: string, id: string): Promise<void> {
    const { deliver, address, store } = this.#setup;
    return this.#replays.run(`${id} ${stream}`, async () => {
      const letter = this.#letters.find(stream, id);
      const event = letter && (await this.#letters.eventOf(letter));
      if (letter === undefined || event === undefined) return;
      const result = await deliver(unpackSubscriber(letter.subscriber), () => ({
        provider: address.provider,
        stream,
        events: [event],
        isOrdered: store.keepsHistory,
        buriedThrough: event.place,
        isReplay: true,
      }));
      if ("error" in result) throw result.error;
      await this.discard(stream, id);
    });
  }

  listLetters(after: string | undefined, limit: number): Promise<KeeperPage> {
    return this.#letters.list(after, limit);
  }

  replayLetter(id: string): Promise<void> {
    return this.replay(this.#letters.streamOf(id), id);
  }

  discardLetter(id: string): Promise<void> {
    return this.discard(this.#letters.streamOf(id), id);
  }

  async discard(stream: string, id: string): Promise<void> {
    const letter = this.#letters.find(stream, id);
    if (letter !== undefined) await this.#retiringOnDoubt(this.#letters.remove(letter));
  }

  #getsEvents(subscriber: Subscriber, stream: string): boolean {
    return this.#subscribersOf(stream, Number.POSITIVE_INFINITY).some((each) => isSameSubscriber(each, subscriber));
  }

  #subscribersOf(stream: string, place: number): Subscriber[] {
    const subscribers = this.#setup.listeners.of(this.#setup.address.provider, stream);
    const implicit = subscribers.length;
    for (const { subscriber, since } of this.#subscriptions.of(stream)) {
      if (since <= place && !subscribers.slice(0, implicit).some((each) => isSameSubscriber(each, subscriber)))
        subscribers.push(subscriber);
    }
    return subscribers;
  }

  #dispatch({ events }: Entry): void {
    inScope(undefined, () => {
      for (const event of events) {
        const { stream, place } = event;
        for (const subscriber of this.#subscribersOf(stream, place)) this.#lanes.push(subscriber, event);
        this.#readers.hear(stream, place);
      }
    });
    this.#checkpoints.saveSoon();
  }

  async #poll(): Promise<void> {
    const { environment, activation } = this.#setup;
    const { signal } = this.#stopping;
    while (!signal.aborted) {
      await this.#log
        .catchUp()
        .catch((err: unknown) => signal.aborted || activation.log.warn({ err }, "A stream's queue could not be read"));
      await sleep(environment.clock, QUEUE_POLL_MS, signal);
    }
  }

  /** Long reads keep turns running, so a failed write would otherwise not end the activation for a while. */
  async #retiringOnDoubt(writing: Promise<void>): Promise<void> {
    const { activation } = this.#setup;
    try {
      await writing;
    } finally {
      if (activation.isInDoubt) void activation.deactivate("storage-failure");
    }
  }
}
