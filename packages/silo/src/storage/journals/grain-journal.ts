import { ConfigError, InvalidArgumentError, RecordTooLargeError, StateVersionError } from "@quern/core/errors";
import type { EventRange, Journal, JournalDefinition } from "@quern/core/journals";
import { JOURNAL_APPEND_LIMITS } from "@quern/core/stores";
import type { ActivationHost, ActivationPart } from "../../grains/parts/index.ts";
import { JournalLog, type JournalSetup } from "./journal-log.ts";

class GrainJournal<State, Event> implements Journal<State, Event>, ActivationPart {
  version = 0;
  readonly setup: JournalSetup;
  readonly #host: ActivationHost;
  readonly #definition: JournalDefinition<State, Event>;
  readonly #log: JournalLog<State, Event>;
  #current: { readonly state: State } | undefined;
  #snapshotAt = 0;
  #appending: Promise<unknown> = Promise.resolve();
  #snapshotting: Promise<void> | undefined;
  #failure: unknown;

  constructor(host: ActivationHost, setup: JournalSetup, definition: JournalDefinition<State, Event>) {
    this.setup = setup;
    this.#host = host;
    this.#definition = definition;
    this.#log = new JournalLog(setup, definition);
  }

  get state(): State {
    if (this.#current !== undefined) return this.#current.state;
    throw new ConfigError(`${this.#log.label} is loaded after the constructor: use it in onActivate or in a method.`);
  }

  async load(): Promise<void> {
    const { initial, apply } = this.#definition;
    let unusable: unknown;
    const snapshot = await this.#log.readSnapshot().catch((error: unknown) => {
      if (!(error instanceof StateVersionError)) throw error;
      unusable = error;
    });
    // After the snapshot, so that the log is at least as far along.
    const { version, truncated } = await this.#log.bounds();
    if (unusable !== undefined && truncated > 0) throw unusable;
    if (unusable !== undefined)
      this.#host.log.info({ err: unusable }, "A journal's snapshot is rebuilt from its events");
    const usable = snapshot && snapshot.version <= version ? snapshot : { state: initial(), version: 0 };
    let { state } = usable;
    for await (const page of this.#log.pages(usable.version + 1, version))
      for (const event of page) state = apply(state, event);
    this.#current = { state };
    this.version = version;
    this.#snapshotAt = usable.version;
    this.#snapshotIfDue();
  }

  append(...events: Event[]): Promise<void> {
    const appended = (async (): Promise<void> => {
      const encoded = this.#encode(events);
      const turn = this.#appending.then(() => this.#append(encoded));
      this.#appending = turn.catch(() => {});
      await turn;
    })();
    // A grain that does not await it must not end the process when it fails.
    appended.catch(() => {});
    return appended;
  }

  events({ from, to }: EventRange = {}): PromiseLike<Event[]> & AsyncIterable<Event> {
    if (![from ?? 1, to ?? 1].every((number) => Number.isSafeInteger(number) && number >= 0)) {
      throw new InvalidArgumentError("A range of events takes whole numbers. The first event is number 1.");
    }
    const log = this.#log;
    const last = Math.min(to ?? this.version, this.version);
    async function* each(): AsyncGenerator<Event> {
      const first = from === undefined ? (await log.bounds()).truncated + 1 : Math.max(1, from);
      for await (const page of log.pages(first, last)) yield* page;
    }
    async function all(): Promise<Event[]> {
      const events: Event[] = [];
      for await (const event of each()) events.push(event);
      return events;
    }
    return { [Symbol.asyncIterator]: each, then: (onValue, onError) => all().then(onValue, onError) };
  }

  async finish(): Promise<void> {
    await this.#appending;
    await this.#snapshotting;
  }

  #encode(events: readonly Event[]): Uint8Array[] {
    const appendId = this.setup.random.id().slice(0, 16);
    const encoded = events.map((event, index) => this.#log.encode(event, index === 0 ? appendId : undefined));
    const { events: maxEvents, bytes: maxBytes } = JOURNAL_APPEND_LIMITS;
    if (encoded.length <= maxEvents && encoded.reduce((sum, { length }) => sum + length, 0) <= maxBytes) return encoded;
    throw new RecordTooLargeError(
      `One append takes at most ${maxEvents} events and ${maxBytes} bytes. Nothing was stored: split it.`,
    );
  }

  async #append(encoded: readonly Uint8Array[]): Promise<void> {
    if (this.#failure !== undefined) throw this.#failure;
    if (encoded.length === 0) return;
    // From the bytes, so that the state is exactly what a later activation will rebuild.
    const next = encoded.reduce(
      (state, data, index) => this.#definition.apply(state, this.#log.decode(data, this.version + index + 1)),
      this.state,
    );
    if (next instanceof Promise || (next === undefined && this.state !== undefined)) {
      throw new ConfigError(`${this.#log.label} has an apply that does not return the next state. Nothing was stored.`);
    }
    try {
      await this.#log.append(this.#host, this.version, encoded);
    } catch (error) {
      this.#failure = error;
      this.#host.setInDoubt(this, true);
      throw error;
    }
    this.#current = { state: next };
    this.version += encoded.length;
    this.#snapshotIfDue();
  }

  #snapshotIfDue(): void {
    const { snapshotEvery, truncate } = this.#definition;
    const { version } = this;
    if (this.#snapshotting !== undefined || version - this.#snapshotAt < snapshotEvery) return;
    this.#snapshotAt = version;
    this.#snapshotting = (async (): Promise<void> => {
      await this.#log.writeSnapshot(this.state, version);
      if (truncate) await this.#log.truncate(version);
    })()
      .catch((err: unknown) => this.#host.log.warn({ err }, "A journal's snapshot was not stored; its events are safe"))
      .then(() => void (this.#snapshotting = undefined));
  }
}

export function openJournal<State, Event>(
  host: ActivationHost,
  setup: JournalSetup,
  definition: JournalDefinition<State, Event>,
): Journal<State, Event> {
  if (typeof definition?.apply !== "function")
    throw new ConfigError("context.journal takes the result of defineJournal.");
  for (const part of host.parts) {
    const isSame =
      part instanceof GrainJournal && part.setup.store === setup.store && part.setup.address.name === definition.name;
    if (isSame) return part as GrainJournal<State, Event>;
  }
  if (!host.isConstructing)
    throw new ConfigError(`Open the journal "${definition.name}" in a field or the constructor, so that it is loaded.`);
  const journal = new GrainJournal(host, setup, definition);
  host.attach(journal);
  return journal;
}
