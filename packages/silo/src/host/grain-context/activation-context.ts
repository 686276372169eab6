import type { CallingHost } from "@quern/client/calling/calling-host";
import { channelOf, PartitionClient, streamIdOf } from "@quern/client/features/streams";
import { decodeKey, type GrainId, type GrainInterface, type GrainKey } from "@quern/core/contracts";
import type { Logger } from "@quern/core/environment";
import { InvalidArgumentError, PlacementError } from "@quern/core/errors";
import type { GrainContext, ServiceToken, StorageChoice } from "@quern/core/grains";
import type { Journal, JournalDefinition } from "@quern/core/journals";
import type { ObserverSet, ObserverSetOptions } from "@quern/core/observers";
import type { PersistentState, StateDefinition } from "@quern/core/state";
import type {
  Channel,
  ChannelDefinition,
  GrainStream,
  StreamBatchHandler,
  StreamDefinition,
  StreamHandler,
} from "@quern/core/streams";
import type { RecordAddress } from "@quern/core/stores";
import type { GrainTimer, Reminders, TimerOptions } from "@quern/core/time";
import type { TransactionalState, TransactionOptions } from "@quern/core/transactions";
import type { Activation } from "../../grains/activations/index.ts";
import type { Placer } from "../../grains/placement/index.ts";
import type { ReminderService } from "../../messaging/reminders/index.ts";
import type { Commits } from "../../storage/commits/index.ts";
import type { Transactions } from "../../storage/transactions/index.ts";
import type { Catalog, GrainType } from "../../grains/catalog/index.ts";
import { type JournalSetup, openJournal } from "../../storage/journals/index.ts";
import { SubscriberSet, type SubscriberSetNeeds } from "../../messaging/observers/index.ts";
import { openState, type StorageProvider } from "../../storage/state/index.ts";
import { ActivationStream, setHandler } from "../../messaging/streams/index.ts";
import { setTimer } from "../../grains/timers/index.ts";

export interface ContextNeeds extends SubscriberSetNeeds {
  readonly address: string;
  readonly host: CallingHost;
  readonly catalog: Pick<Catalog, "typeOf">;
  readonly placer: Pick<Placer, "migrationTarget">;
  readonly services: { service<T>(token: ServiceToken<T>): T };
  readonly reminders: Pick<ReminderService, "of">;
  readonly commits: Commits;
  readonly transactions: Pick<Transactions, "run" | "open">;
  storageFor(grainType: string, provider: string | undefined): StorageProvider;
  journalSetup(provider: string, journal: Omit<RecordAddress, "serviceId">): JournalSetup;
}

/** A grain's door to the silo's features. It holds nothing itself, since every activation has one. */
export class ActivationContext implements GrainContext<GrainKey> {
  readonly #activation: Activation;
  readonly #needs: ContextNeeds;

  constructor(activation: Activation, needs: ContextNeeds) {
    this.#activation = activation;
    this.#needs = needs;
  }

  get key(): GrainKey {
    return decodeKey(this.#activation.encodedKey);
  }

  get id(): GrainId {
    return this.#activation.id;
  }

  get siloAddress(): string {
    return this.#needs.address;
  }

  get log(): Logger {
    return this.#activation.log;
  }

  getGrain<T, Key extends GrainKey>(contract: GrainInterface<T, Key>, key: Key): T {
    return this.#needs.host.getGrain(contract, key);
  }

  state<T>(definition: StateDefinition<T>, options?: StorageChoice): PersistentState<T> {
    const provider = this.#needs.storageFor(this.#activation.grainType, options?.storage);
    return openState(this.#activation, provider, definition, this.#needs.commits);
  }

  journal<State, Event>(
    definition: JournalDefinition<State, Event>,
    { provider = "default" } = {},
  ): Journal<State, Event> {
    const { grainType, encodedKey: key } = this.#activation;
    const setup = this.#needs.journalSetup(provider, { grainType, key, name: definition?.name });
    return openJournal(this.#activation, setup, definition);
  }

  transaction<Result>(work: () => Result, options?: TransactionOptions): Promise<Awaited<Result>> {
    return this.#needs.transactions.run(work, options);
  }

  transactionalState<T>(definition: StateDefinition<T>, options?: StorageChoice): TransactionalState<T> {
    return this.#needs.transactions.open(this.#activation, definition, options?.storage);
  }

  setTimer(callback: (signal: AbortSignal) => unknown, options: TimerOptions): GrainTimer {
    return setTimer(this.#activation, callback, options);
  }

  get reminders(): Reminders {
    return this.#needs.reminders.of(this.#activation);
  }

  observers<T extends object>(options?: ObserverSetOptions<T>): ObserverSet<T> {
    return new SubscriberSet(this.#needs, this.#activation, options);
  }

  getStream<Event>(definition: StreamDefinition<Event>, key: GrainKey): GrainStream<Event> {
    const { host } = this.#needs;
    const stream = streamIdOf(definition, "stream", key, host.settings.limits.maxKeyBytes);
    return new ActivationStream(
      new PartitionClient(host, definition.provider, stream),
      this.#activation,
      definition.provider,
    );
  }

  onStream<Event>({ provider, name }: StreamDefinition<Event>, handler: StreamHandler<Event>): void {
    setHandler(this.#activation, `${provider}/${name}`, handler);
  }

  onStreamBatch<Event>({ provider, name }: StreamDefinition<Event>, handler: StreamBatchHandler<Event>): void {
    setHandler(this.#activation, `${provider}/${name}`, handler, "batch");
  }

  getChannel<Event>(definition: ChannelDefinition<Event>, key: GrainKey): Channel<Event> {
    return channelOf(this.#needs.host, definition, key);
  }

  onChannel<Event>({ name }: ChannelDefinition<Event>, handler: (event: Event) => unknown): void {
    setHandler(this.#activation, `/${name}`, handler);
  }

  service<T>(token: ServiceToken<T>): T {
    return this.#needs.services.service(token);
  }

  deactivateOnIdle(): void {
    void this.#activation.retire("requested");
  }

  migrateOnIdle({ to }: { readonly to?: string } = {}): void {
    const { placer, address } = this.#needs;
    const target = placer.migrationTarget(this.#type, to);
    if (target !== undefined) void this.#activation.retire("migration", { destination: target });
    else if (to !== undefined && to !== address) {
      throw new PlacementError(`No active silo at ${to} can host ${this.#activation.label}. Give a silo's address.`);
    }
  }

  delayDeactivation(delayMs: number): void {
    if (!(delayMs >= 0))
      throw new InvalidArgumentError("delayDeactivation takes a number of milliseconds, at least 0.");
    if (this.#activation.isGone) return;
    this.#activation.keptUntil = Math.ceil(this.#activation.site.clock.now() + delayMs);
    this.#type.collector.track(this.#activation);
  }

  get #type(): GrainType {
    return this.#needs.catalog.typeOf(this.#activation.grainType);
  }
}
