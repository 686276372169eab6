import type { GrainId, GrainKey, GrainSource } from "../contracts/index.ts";
import type { Journal, JournalDefinition } from "../journals/index.ts";
import type { ObserverSet, ObserverSetOptions } from "../observers/index.ts";
import type {
  Channel,
  ChannelDefinition,
  GrainStream,
  StreamBatchHandler,
  StreamDefinition,
  StreamHandler,
} from "../streams/index.ts";
import type { GrainTimer, Reminders, TimerOptions } from "../time/index.ts";
import type { TransactionalState, TransactionOptions } from "../transactions/index.ts";
import type { Logger } from "../environment/index.ts";
import type { PersistentState, StateDefinition } from "../state/index.ts";
import type { ServiceToken } from "./service-token.ts";

/** Says which provider keeps a grain's data. */
export interface StorageChoice {
  /** The name given to `addStorage`; default "default". */
  readonly storage?: string;
}

/** What the runtime offers to one activation. */
export interface GrainContext<Key extends GrainKey = string> extends GrainSource {
  readonly key: Key;
  readonly id: GrainId<Key>;
  /** The "host:port" of the hosting silo. */
  readonly siloAddress: string;
  readonly log: Logger;
  /** Opens a named state. Do it in a field or the constructor, and it is loaded before `onActivate`. */
  state<T>(definition: StateDefinition<T>, options?: StorageChoice): PersistentState<T>;
  /** Opens a journal. Do it in a field or the constructor. `provider` is a name given to `addJournals`. */
  journal<State, Event>(
    definition: JournalDefinition<State, Event>,
    options?: { readonly provider?: string },
  ): Journal<State, Event>;
  /** Opens a state for transactions. Do it in a field or the constructor. */
  transactionalState<T>(definition: StateDefinition<T>, options?: StorageChoice): TransactionalState<T>;
  /** Runs `work` as a transaction of its own, again if it aborts by a conflict: for hooks, ticks and event handlers. */
  transaction<Result>(work: () => Result, options?: TransactionOptions): Promise<Awaited<Result>>;
  /** Each tick is a turn. An error is logged, and ticking goes on. The signal aborts when the timer is disposed. */
  setTimer(callback: (signal: AbortSignal) => unknown, options: TimerOptions): GrainTimer;
  readonly reminders: Reminders;
  /** A new, empty set of subscribers. */
  observers<T extends object>(options?: ObserverSetOptions<T>): ObserverSet<T>;
  getStream<Event>(definition: StreamDefinition<Event>, key: GrainKey): GrainStream<Event>;
  /** Handles the events of every stream of that namespace that the grain subscribes to. Do it in the constructor. */
  onStream<Event>(definition: StreamDefinition<Event>, handler: StreamHandler<Event>): void;
  /** The same, with as many of a stream's events at once as are waiting. A commit in it applies each of them once. */
  onStreamBatch<Event>(definition: StreamDefinition<Event>, handler: StreamBatchHandler<Event>): void;
  getChannel<Event>(definition: ChannelDefinition<Event>, key: GrainKey): Channel<Event>;
  /** Handles the events of a channel that the grain type lists in its option `channels`. */
  onChannel<Event>(definition: ChannelDefinition<Event>, handler: (event: Event) => unknown): void;
  /** The silo's instance of a service. */
  service<T>(token: ServiceToken<T>): T;
  /** Admits no more turns, and deactivates once the running ones end. Queued calls go to a new activation. */
  deactivateOnIdle(): void;
  /** As `deactivateOnIdle`, but the grain moves with its memory: to the silo at that address, or to any other. */
  migrateOnIdle(options?: { readonly to?: string }): void;
  /** Keeps the activation from being collected as idle for this long. 0 ends an earlier delay. */
  delayDeactivation(delayMs: number): void;
}
