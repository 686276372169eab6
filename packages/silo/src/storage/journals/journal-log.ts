import type { Codec } from "@quern/core/codec";
import { grainLabel } from "@quern/core/contracts";
import { askStore, backOffMs, type Clock, type Random, sleep } from "@quern/core/environment";
import { InconsistentStateError, RecordTooLargeError, StateVersionError, StorageError } from "@quern/core/errors";
import type { JournalDefinition } from "@quern/core/journals";
import { defineState, RecordCodec, type Versioned } from "@quern/core/state";
import type { JournalBounds, JournalStore, RecordAddress } from "@quern/core/stores";
import type { ActivationHost } from "../../grains/parts/index.ts";

export interface JournalSetup {
  readonly store: JournalStore;
  readonly address: RecordAddress;
  readonly codec: Codec;
  readonly clock: Clock;
  readonly random: Random;
  readonly timeoutMs: number;
}

const PAGE_EVENTS = 500;
const MAX_APPEND_ATTEMPTS = 3;

/** One journal's events and snapshot in its store. Each is a record, with a format and a version of its own. */
export class JournalLog<State, Event> {
  readonly label: string;
  readonly #setup: JournalSetup;
  readonly #records: RecordCodec;
  readonly #events: Versioned<unknown>;
  readonly #snapshots: Versioned<State>;

  constructor(
    setup: JournalSetup,
    { name, eventMigrations, snapshotVersion, initial }: JournalDefinition<State, Event>,
  ) {
    this.label = `The journal "${name}" of ${grainLabel(setup.address.grainType, setup.address.key)}`;
    this.#setup = setup;
    this.#records = new RecordCodec(setup.codec);
    this.#events = eventMigrations.reduce(
      (before, step) => before.migrate(step as (old: unknown) => object),
      defineState(name, (): unknown => null),
    );
    const upgrade = (value: unknown, version: number): State => {
      if (version !== snapshotVersion) throw new Error(`It has snapshotVersion ${version}.`);
      return value as State;
    };
    this.#snapshots = { version: snapshotVersion, initial, upgrade };
  }

  /** `appendId` lets an append whose answer was lost recognise itself. */
  encode(event: Event, appendId?: string): Uint8Array {
    return this.#records.encode(this.#events.version, event, "event", appendId) as Uint8Array;
  }

  decode(data: Uint8Array, version: number): Event {
    return this.#records.decode(data, this.#events, () => `${this.label}, at event ${version},`).value as Event;
  }

  bounds(): Promise<JournalBounds> {
    return this.#ask(({ store, address }) => store.bounds(address));
  }

  async *pages(from: number, to: number): AsyncGenerator<Event[]> {
    for (let first = from; first <= to; first += PAGE_EVENTS) {
      const last = Math.min(to, first + PAGE_EVENTS - 1);
      const stored = await this.#ask(({ store, address }) => store.read(address, first, last));
      if (stored.length !== last - first + 1) {
        throw new StateVersionError(
          `${this.label} no longer has all of the events ${first} to ${last}: it was truncated.`,
        );
      }
      yield stored.map(({ data, version }) => this.decode(data, version));
    }
  }

  /** Undefined if there is none. It throws `StateVersionError` for one that cannot be used. */
  async readSnapshot(): Promise<{ state: State; version: number } | undefined> {
    const stored = await this.#ask(({ store, address }) => store.readSnapshot(address));
    const subject = (): string => `${this.label} has a snapshot that`;
    return (
      stored && { state: this.#records.decode(stored.data, this.#snapshots, subject).value, version: stored.version }
    );
  }

  writeSnapshot(state: State, version: number): Promise<void> {
    const data = this.#records.encode(this.#snapshots.version, state, "state") as Uint8Array;
    return this.#ask(({ store, address }) => store.writeSnapshot(address, { version, data }));
  }

  truncate(through: number): Promise<void> {
    return this.#ask(({ store, address }) => store.truncate(address, through));
  }

  /** Repeating is safe, since only one attempt can meet the condition. */
  async append(host: ActivationHost, version: number, events: readonly Uint8Array[]): Promise<void> {
    const { clock, random } = this.#setup;
    for (let attempt = 0; ; attempt++) {
      for (let wait = host.clearToWrite(); wait !== undefined; wait = host.clearToWrite()) await wait;
      try {
        if (await this.#ask(({ store, address }) => store.append(address, version, events))) return;
        const [stored] =
          attempt === 0 ? [] : await this.#ask(({ store, address }) => store.read(address, version + 1, version + 1));
        if (stored !== undefined && Buffer.compare(stored.data, events[0] as Uint8Array) === 0) return;
        throw new InconsistentStateError(`${this.label} has had events appended since it was read. Repeat the call.`);
      } catch (error) {
        if (!(error instanceof StorageError) || attempt + 1 >= MAX_APPEND_ATTEMPTS) throw error;
        await sleep(clock, backOffMs(random, attempt, 50, 1_000));
      }
    }
  }

  #ask<T>(work: (setup: JournalSetup) => Promise<T>): Promise<T> {
    const { clock, timeoutMs } = this.#setup;
    const failure = (): string => `${this.label} met a failure of its provider`;
    const question = { clock, timeoutMs, failure, refusal: RecordTooLargeError };
    return askStore({ ...question, outcome: "unknown" }, () => work(this.#setup));
  }
}
