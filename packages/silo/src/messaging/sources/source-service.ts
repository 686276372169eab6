import type { Codec } from "@quern/core/codec";
import { encodeKey } from "@quern/core/contracts";
import { type Logger, settlesWithin, type Timer } from "@quern/core/environment";
import { InvalidArgumentError } from "@quern/core/errors";
import type { OpenLogSource, OpenQueueSource } from "@quern/core/stores";
import type { ClusterRing } from "../../cluster/directory/index.ts";
import { type Catalog, runtimeBinding } from "../../grains/catalog/index.ts";
import type { StorageProvider } from "../../storage/state/index.ts";
import { askOutside, BrokerConnection, Outage } from "../brokers/index.ts";
import { keeperBindings, READER_KEYS, ROSTER_GRAINS, SOURCE_GRAINS } from "../dead-letters/index.ts";
import type { DecodingNeeds } from "./decoder.ts";
import { type Feed, type FeedSetup, logFeed, QUEUE_PARTITION, queueFeed } from "./feed.ts";
import { Publisher, type Publishing } from "./publisher.ts";
import { type ReaderSetup, SourceReader } from "./reader.ts";
import type { SourceRegistration } from "./registration.ts";
import { roomIn } from "./room.ts";
import { Roster } from "./roster.ts";

export interface SourceNeeds extends Publishing {
  readonly cluster: Pick<ClusterRing, "self" | "active" | "takesActivations" | "onChange">;
  readonly catalog: Pick<Catalog, "add">;
  readonly storage: StorageProvider;
  readonly decoding: DecodingNeeds;
  readonly codec: Codec;
  readonly log: Logger;
  readonly closing: AbortSignal;
  readonly serviceId: string;
  /** For each request to the broker. */
  readonly timeoutMs: number;
  readonly maxMessageBytes: number;
  callGrain(grain: readonly [grainType: string, key: string], method: string, args: unknown[]): Promise<unknown>;
}

type Broker =
  | { readonly is: "log"; readonly connection: BrokerConnection<OpenLogSource> }
  | { readonly is: "queue"; readonly connection: BrokerConnection<OpenQueueSource> };

const WAKE = "wake";
const WAKE_MS = 5_000;
const START_PATIENCE_MS = 10_000;

/** One source on one silo. Its readers have a grain type of their own, so they live only on the silos that have it. */
export class SourceService {
  readonly #needs: SourceNeeds;
  readonly #registration: SourceRegistration;
  readonly #grainType: string;
  readonly #broker: Broker;
  readonly #roster: Roster;
  readonly #listing: Outage;
  readonly #starting: Outage;
  /** The partitions that have a call open, and how often each has failed in a row. */
  readonly #waking = new Set<string>();
  readonly #failures = new Map<string, number>();
  #discovering: Promise<void> | undefined;
  #timer: Timer | undefined;

  constructor(needs: SourceNeeds, registration: SourceRegistration) {
    const { environment, serviceId, timeoutMs, storage, closing } = needs;
    const { name, source } = registration;
    const { clock, random } = environment;
    const log = needs.log.child({ source: name });
    const options = { name, serviceId, clock, random, log };
    this.#needs = needs;
    this.#registration = registration;
    this.#grainType = SOURCE_GRAINS + name;
    this.#broker =
      source.type === "log"
        ? { is: "log", connection: new BrokerConnection(source, options, timeoutMs) }
        : { is: "queue", connection: new BrokerConnection(source, options, timeoutMs) };
    this.#roster = new Roster(storage, this.#grainType);
    this.#listing = new Outage(clock, log, `Finding the partitions of the source "${name}"`);
    this.#starting = new Outage(clock, log, `Starting a reader of the source "${name}"`);
    this.#hostReaders();
    needs.cluster.onChange(() => this.#schedule(0));
    closing.addEventListener("abort", () => this.#timer?.cancel());
  }

  /** Gives "now" its meaning before the silo has started, unless the broker is down. It never rejects. */
  async begin(): Promise<void> {
    if (this.#registration.from === "now")
      await settlesWithin(this.#needs.environment.clock, START_PATIENCE_MS, this.#discover());
  }

  close(): Promise<void> {
    this.#timer?.cancel();
    return this.#broker.connection.close();
  }

  #hostReaders(): void {
    const { catalog, storage, decoding, codec, closing, environment, timeoutMs, maxMessageBytes } = this.#needs;
    const { name, decode, pollMs } = this.#registration;
    const room = roomIn(storage, maxMessageBytes);
    const setup: ReaderSetup = {
      ...{ name, decode, pollMs, storage, decoding, codec, closing, environment, room },
      publisher: new Publisher(this.#needs),
      feedOf: (partition, signal) =>
        this.#feedOf({ partition, signal, clock: environment.clock, timeoutMs, maxBytes: room.batch }),
      startOf: (partition) => this.#startOf(partition),
    };
    catalog.add({
      name: ROSTER_GRAINS + name,
      version: 1,
      key: "string",
      options: { idleMs: 60_000, statelessWorker: true },
      bindings: [runtimeBinding(READER_KEYS, { run: () => this.#readerKeys() })],
      construct: () => ({}),
    });
    catalog.add({
      name: this.#grainType,
      version: 1,
      key: "string",
      options: { idleMs: Number.POSITIVE_INFINITY },
      bindings: [...keeperBindings, runtimeBinding(WAKE, { run: () => {} })],
      construct: (activation) => new SourceReader(activation, setup),
    });
  }

  async #readerKeys(): Promise<string[]> {
    const partitions = (await this.#roster.read())?.keys() ?? [];
    return Array.from(partitions, (partition) => encodeKey(this.#grainType, "string", partition));
  }

  #feedOf(setup: FeedSetup): Feed {
    const broker = this.#broker;
    return broker.is === "log" ? logFeed(broker.connection, setup) : queueFeed(broker.connection, setup);
  }

  async #startOf(partition: string): Promise<string | undefined> {
    const starts = this.#roster.known?.has(partition) ? this.#roster.known : await this.#roster.read();
    if (starts?.has(partition)) return starts.get(partition);
    throw new InvalidArgumentError(`The source "${this.#registration.name}" has no partition "${partition}".`);
  }

  #schedule(delayMs: number): void {
    const { closing, environment } = this.#needs;
    this.#timer?.cancel();
    if (!closing.aborted) this.#timer = environment.livenessClock.setTimer(delayMs, () => this.#look());
  }

  /** One silo keeps the readers awake. Two that disagree about which do no harm. */
  #look(): void {
    const { cluster } = this.#needs;
    this.#schedule(WAKE_MS);
    const first = cluster.active.find(({ grainTypes }) => this.#grainType in grainTypes);
    if (!cluster.takesActivations || first?.id !== cluster.self) return;
    const before = this.#roster.known;
    this.#wakeAll();
    void this.#discover().then(() => this.#roster.known === before || this.#wakeAll());
  }

  #discover(): Promise<void> {
    return (this.#discovering ??= this.#findPartitions()
      .then(
        () => this.#listing.noteSuccess(),
        (error: unknown) => void (this.#needs.closing.aborted || this.#listing.noteFailure(error)),
      )
      .finally(() => (this.#discovering = undefined)));
  }

  async #findPartitions(): Promise<void> {
    const { environment, timeoutMs: limitMs, closing: signal } = this.#needs;
    const broker = this.#broker;
    if (broker.is === "queue") return this.#roster.include([QUEUE_PARTITION], async () => undefined);
    // Stored batches can be published while the broker is down.
    if (this.#roster.known === undefined) await this.#roster.read();
    const ask = <Answer>(question: (source: OpenLogSource) => Promise<Answer>): Promise<Answer> =>
      askOutside({ clock: environment.clock, limitMs, signal }, async () => question(await broker.connection.open()));
    const partitions = await ask((source) => source.partitions());
    for (const partition of partitions) encodeKey(`a partition of ${this.#registration.name}`, "string", partition);
    const isFromNow = this.#registration.from === "now";
    await this.#roster.include(partitions, async (partition) =>
      isFromNow ? ask((log) => log.end(partition)) : undefined,
    );
  }

  #wakeAll(): void {
    for (const partition of this.#roster.known?.keys() ?? [])
      if (!this.#waking.has(partition)) void this.#wake(partition);
  }

  async #wake(partition: string): Promise<void> {
    this.#waking.add(partition);
    try {
      await this.#needs.callGrain([this.#grainType, encodeKey(this.#grainType, "string", partition)], WAKE, []);
      this.#failures.delete(partition);
      if (this.#failures.size === 0) this.#starting.noteSuccess();
    } catch (error) {
      const failures = (this.#failures.get(partition) ?? 0) + 1;
      this.#failures.set(partition, failures);
      // A single failure is the ordinary price of a change in the cluster.
      if (failures > 1 && !this.#needs.closing.aborted) this.#starting.noteFailure(error);
    } finally {
      this.#waking.delete(partition);
    }
  }
}
