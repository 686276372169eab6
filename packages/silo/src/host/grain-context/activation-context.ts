import { channelOf, PartitionClient, streamIdOf } from "@quern/client/features/streams";
import { decodeKey, type GrainId, type GrainInterface, type GrainKey } from "@quern/core/contracts";
import type { Logger } from "@quern/core/environment";
import { InvalidArgumentError, PlacementError } from "@quern/core/errors";
import type { GrainContext, ServiceToken, StorageChoice } from "@quern/core/grains";
import type { Journal, JournalDefinition } from "@quern/core/journals";
import type { ObserverSet, ObserverSetOptions } from "@quern/core/observers";
import type { PersistentState, StateDefinition } from "@quern/core/state";
import type { Channel, ChannelDefinition, GrainStream, StreamDefinition, StreamHandler } from "@quern/core/streams";
import type { GrainTimer, Reminders, TimerOptions } from "@quern/core/time";
import type { TransactionalState, TransactionOptions } from "@quern/core/transactions";
import type { Activation } from "../../grains/activations/index.ts";
import type { GrainType } from "../../grains/catalog/index.ts";
import { openJournal } from "../../storage/journals/index.ts";
import { SubscriberSet } from "../../messaging/observers/index.ts";
import { openState } from "../../storage/state/index.ts";
import { ActivationStream, setHandler } from "../../messaging/streams/index.ts";
import { setTimer } from "../../grains/timers/index.ts";
import type { Features } from "../wiring/features.ts";

/** A grain's door to the silo's features. It holds nothing itself, since every activation has one. */
export class ActivationContext implements GrainContext<GrainKey> {
  readonly #activation: Activation;
  readonly #features: Features;

  constructor(activation: Activation, features: Features) {
    this.#activation = activation;
    this.#features = features;
  }

  get key(): GrainKey {
    return decodeKey(this.#activation.encodedKey);
  }

  get id(): GrainId {
    return this.#activation.id;
  }

  get siloAddress(): string {
    return this.#features.runtime.address;
  }

  get log(): Logger {
    return this.#activation.log;
  }

  getGrain<T, Key extends GrainKey>(contract: GrainInterface<T, Key>, key: Key): T {
    return this.#features.runtime.host.getGrain(contract, key);
  }

  state<T>(definition: StateDefinition<T>, options?: StorageChoice): PersistentState<T> {
    const provider = this.#features.runtime.storageFor(this.#activation.grainType, options?.storage);
    return openState(this.#activation, provider, definition, this.#features.commits);
  }

  journal<State, Event>(
    definition: JournalDefinition<State, Event>,
    { provider = "default" } = {},
  ): Journal<State, Event> {
    const { providers, settings, site, environment } = this.#features.runtime;
    const { grainType, encodedKey: key } = this.#activation;
    const store = providers.find("journals", provider);
    if (store === undefined) throw providers.missing("journals", provider, `Grain type "${grainType}"`);
    const { clock, random } = environment;
    const address = { serviceId: settings.serviceId, grainType, key, name: definition?.name };
    return openJournal(
      this.#activation,
      { store, address, codec: site.codec, clock, random, timeoutMs: settings.storageTimeoutMs },
      definition,
    );
  }

  transaction<Result>(work: () => Result, options?: TransactionOptions): Promise<Awaited<Result>> {
    return this.#features.transactions.run(work, options);
  }

  transactionalState<T>(definition: StateDefinition<T>, options?: StorageChoice): TransactionalState<T> {
    return this.#features.transactions.open(this.#activation, definition, options?.storage);
  }

  setTimer(callback: (signal: AbortSignal) => unknown, options: TimerOptions): GrainTimer {
    return setTimer(this.#activation, callback, options);
  }

  get reminders(): Reminders {
    return this.#features.reminders.of(this.#activation);
  }

  observers<T extends object>(options?: ObserverSetOptions<T>): ObserverSet<T> {
    return new SubscriberSet(this.#features.runtime, this.#activation, options);
  }

  getStream<Event>(definition: StreamDefinition<Event>, key: GrainKey): GrainStream<Event> {
    const { host, settings } = this.#features.runtime;
    const stream = streamIdOf(definition, "stream", key, settings.limits.maxKeyBytes);
    return new ActivationStream(
      new PartitionClient(host, definition.provider, stream),
      this.#activation,
      definition.provider,
    );
  }

  onStream<Event>({ provider, name }: StreamDefinition<Event>, handler: StreamHandler<Event>): void {
    setHandler(this.#activation, `${provider}/${name}`, handler);
  }

  getChannel<Event>(definition: ChannelDefinition<Event>, key: GrainKey): Channel<Event> {
    return channelOf(this.#features.runtime.host, definition, key);
  }

  onChannel<Event>({ name }: ChannelDefinition<Event>, handler: (event: Event) => unknown): void {
    setHandler(this.#activation, `/${name}`, handler);
  }

  service<T>(token: ServiceToken<T>): T {
    return this.#features.services.service(token);
  }

  deactivateOnIdle(): void {
    void this.#activation.retire("requested");
  }

  migrateOnIdle({ to }: { readonly to?: string } = {}): void {
    const { placer, address } = this.#features.runtime;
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
    return this.#features.runtime.catalog.typeOf(this.#activation.grainType);
  }
}
