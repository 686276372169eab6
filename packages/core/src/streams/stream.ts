import type { GrainId, GrainKey } from "../contracts/index.ts";
import type { ChannelDefinition, StreamDefinition } from "./definitions.ts";

/** What a handler is told beside the event. */
export interface Delivery {
  /** The stream's key. */
  readonly key: GrainKey;
  /** Names the event's place. Save it, and give it as `from` to go on after this event. */
  readonly token: string;
}

/** Handles one event. If it throws or rejects, the event is delivered again. */
export type StreamHandler<Event> = (event: Event, delivery: Delivery) => unknown;

/** One event of a batch. */
export interface BatchedEvent<Event> {
  readonly event: Event;
  readonly token: string;
  /** The same each time that this event comes, also if an outbox or a source has published it twice. */
  readonly id: string;
}

/** Handles up to 256 events of one stream. If it throws or rejects, they are delivered again. */
export type StreamBatchHandler<Event> = (
  events: readonly BatchedEvent<Event>[],
  stream: Pick<Delivery, "key">,
) => unknown;

/** Where to begin. */
export interface StreamStart {
  /** "now" (the default), "start" for the oldest event that is kept, or a token for the event after that one. */
  readonly from?: string | undefined;
}

/** What `events` takes. */
export interface PullOptions extends StreamStart {
  /** Aborting it ends the loop. */
  readonly signal?: AbortSignal | undefined;
}

/** What a client's `subscribe` takes. */
export interface SubscribeOptions extends PullOptions {
  /** Hears of an event that the handler keeps failing on, and of events lost to retention. By default they are logged. */
  readonly onError?: (error: unknown) => void;
}

/** A subscription that can be ended. */
export interface Subscription {
  unsubscribe(): Promise<void>;
}

/** A grain's durable subscription. */
export interface GrainSubscription extends Subscription {
  readonly grainId: GrainId;
}

/** An event that a grain's handler kept failing on. */
export interface DeadLetter<Event> {
  readonly grainId: GrainId;
  readonly event: Event;
  readonly token: string;
  /** The message of the last error. */
  readonly error: string;
  readonly failedAt: Date;
  /** Delivers it again, and removes it if that succeeds. */
  replay(): Promise<void>;
  discard(): Promise<void>;
}

/** What can be done with a stream from anywhere. */
export interface StreamBase<Event> {
  /** Resolves once the event is durable. */
  publish(event: Event): Promise<void>;
  /** Stores the events in order. If it fails, the first few may have been stored. */
  publishBatch(events: readonly Event[]): Promise<void>;
  /** Pulls events, a bounded number at a time. */
  events(options?: PullOptions): AsyncIterable<{ readonly event: Event; readonly token: string }>;
  /** The grains that have subscribed explicitly. */
  subscriptions(): Promise<GrainSubscription[]>;
  /** At most 10,000. `management.deadLetters` pages through any number. */
  deadLetters(): Promise<DeadLetter<Event>[]>;
  /**
   * Removes the stream's events, subscriptions and dead letters. It can be used again afterwards. `undelivered` counts
   * the grains that had yet to get some of those events, and now never will.
   */
  delete(): Promise<{ readonly undelivered: number }>;
}

/** A stream as a client or silo sees it. */
export interface Stream<Event> extends StreamBase<Event> {
  /** Lasts until it is ended or its client closes. After a lost connection it goes on where it was. */
  subscribe(handler: StreamHandler<Event>, options?: SubscribeOptions): Promise<Subscription>;
}

/** A stream as a grain sees it. */
export interface GrainStream<Event> extends StreamBase<Event> {
  /** Subscribes this grain durably. Events go to its `onStream` handler. If it is subscribed already, nothing changes. */
  subscribe(options?: StreamStart): Promise<GrainSubscription>;
  /** The same, with a handler that lasts as long as this activation. Call it in `onActivate`. */
  subscribe(handler: StreamHandler<Event>, options?: StreamStart): Promise<GrainSubscription>;
  unsubscribe(): Promise<void>;
}

/** A broadcast channel. */
export interface Channel<Event> {
  /** Resolves once the event is on its way to the grain with the channel's key, in every type that listens. */
  publish(event: Event): Promise<void>;
}

/** Anything that gives streams and channels. Getting one is a local operation. */
export interface StreamSource {
  getStream<Event>(definition: StreamDefinition<Event>, key: GrainKey): Stream<Event>;
  getChannel<Event>(definition: ChannelDefinition<Event>, key: GrainKey): Channel<Event>;
}
