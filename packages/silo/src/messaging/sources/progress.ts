import { wireBytes } from "@quern/client/transport/links";
import { inScope } from "@quern/core/calls";
import type { Environment } from "@quern/core/environment";
import { defineState } from "@quern/core/state";
import type { ActivationHost } from "../../grains/parts/index.ts";
import { openState, type StateRecord, type StorageProvider } from "../../storage/state/index.ts";
import { Outage } from "../brokers/index.ts";
import type { DecodedEvent } from "./decoder.ts";
import type { Publisher } from "./publisher.ts";
import { packRuns, type Run, runsOf, unpackRuns } from "./runs.ts";

/** This is a stored format. */
interface StoredProgress {
  /** Random, so that receivers' marks do not hide the events of a source whose record was removed. */
  readonly sender: string;
  /** Of a log: every message up to here is in `unpublished`, has been published, or is a dead letter. */
  readonly position: string | undefined;
  readonly nextEvent: number;
  readonly nextLetter: number;
  /** The last batch's runs, packed. Some or all of them may have been published. */
  readonly unpublished: Uint8Array;
  /** Of a queue: the digests of the last batch's ids, unless they are known to be acknowledged. */
  readonly taken: readonly string[];
}

const NO_RUNS = packRuns([]);
const State = defineState(
  "progress",
  (): StoredProgress => ({
    sender: "",
    position: undefined,
    nextEvent: 0,
    nextLetter: 0,
    unpublished: NO_RUNS,
    taken: [],
  }),
);

export interface ProgressSetup {
  readonly name: string;
  readonly storage: StorageProvider;
  readonly publisher: Publisher;
  readonly environment: Environment;
}

type Changes = Partial<Pick<StoredProgress, "position" | "nextLetter" | "taken">>;

/**
 * A reader's record. A batch's events are stored with the position after them, and only then published. So a repeat
 * has the same events under the same numbers, whatever has happened since to the broker or to the user's function.
 */
export class Progress {
  readonly state: StateRecord<StoredProgress>;
  /** Resolves once the last batch is published, or the reader has stopped. */
  published: Promise<void> = Promise.resolve();
  readonly #setup: ProgressSetup;
  readonly #signal: AbortSignal;
  readonly #outage: Outage;
  #runs = new Set<Run>();
  #storedRuns = 0;

  constructor(host: ActivationHost, setup: ProgressSetup, signal: AbortSignal) {
    const { name, storage, environment } = setup;
    this.#setup = setup;
    this.#signal = signal;
    this.#outage = new Outage(environment.clock, host.log, `Publishing the events of the source "${name}"`);
    this.state = openState(host, storage, State);
  }

  get isPublished(): boolean {
    return this.#runs.size === 0;
  }

  /** What the tables take in the record, on a back end without rows. */
  get heldBytes(): number {
    return wireBytes(this.state.section);
  }

  /** Publishes what the reader before this one may not have. */
  resume(start: string | undefined): void {
    const { state } = this;
    const sender = `$${this.#setup.environment.random.id().slice(0, 16)}`;
    if (!state.exists) state.value = { ...state.value, sender, position: start };
    this.#runs = new Set(unpackRuns(state.value.unpublished));
    this.#storedRuns = this.#runs.size;
    this.#publish();
  }

  /** Only once the batch before is published. Resolves when this one is stored. */
  async advance(events: readonly DecodedEvent[], changes: Changes): Promise<void> {
    const { nextEvent } = this.state.value;
    this.#runs = new Set(runsOf(events, nextEvent));
    await this.#write({ ...changes, nextEvent: nextEvent + events.length });
    this.#publish();
  }

  /** Drops what is done from the record, so that the next reader repeats nothing. */
  async tidy(taken: readonly string[]): Promise<void> {
    if (this.#storedRuns > this.#runs.size || this.state.value.taken.length > taken.length)
      await this.#write({ taken });
  }

  /** Stores the tables' changes. */
  save(): Promise<void> {
    return this.#write({});
  }

  async #write(changes: Partial<StoredProgress>): Promise<void> {
    const { state } = this;
    state.value = { ...state.value, ...changes, unpublished: packRuns([...this.#runs]) };
    this.#storedRuns = this.#runs.size;
    try {
      await state.write();
    } catch (error) {
      // Only the store knows what it holds now, so the next reader starts from there.
      void state.host.deactivate("storage-failure");
      throw error;
    }
  }

  #publish(): void {
    const { sender } = this.state.value;
    this.published = inScope(undefined, () =>
      this.#setup.publisher.publishAll(sender, this.#runs, this.#outage, this.#signal),
    );
  }
}
