import { isDeepStrictEqual } from "node:util";
import { PARTITION_GRAIN } from "@quern/client/features/streams";
import { InconsistentStateError } from "@quern/core/errors";
import { defineState, type StateDefinition } from "@quern/core/state";
import { STREAM_PARTITIONS } from "@quern/core/stores";
import type { StorageProvider } from "../../storage/state/index.ts";
import type { Listeners, Listening } from "./listeners.ts";

/** How many logs it has. The first release wrote `true`. This is a stored format. */
const Used = defineState("used", (): number | true | undefined => undefined);
const Listened = defineState("listeners", (): Listening => new Map());

/** What is stored about a stream provider as a whole: that it is used, with how many logs, and who listens to it. */
export class ProviderRecord {
  readonly listeners: Listeners;
  /** Undefined until the provider is known to be used. */
  logs: number | undefined;
  readonly #provider: string;
  readonly #storage: StorageProvider;
  readonly #chooseLogs: () => number;
  #storedListening: Listening = new Map();

  constructor(provider: string, storage: StorageProvider, listeners: Listeners, chooseLogs: () => number) {
    this.listeners = listeners;
    this.#provider = provider;
    this.#storage = storage;
    this.#chooseLogs = chooseLogs;
  }

  async checkUsed(): Promise<number | undefined> {
    if (this.logs !== undefined) return this.logs;
    const { value } = await this.#read(Used);
    return (this.logs ??= value === true ? STREAM_PARTITIONS : value);
  }

  /** What a partition needs before its first event. */
  async prepare(): Promise<number> {
    this.listeners.remember((this.#storedListening = (await this.#read(Listened)).value));
    while ((await this.checkUsed()) === undefined) await this.#write(Used, this.#chooseLogs(), undefined);
    return this.logs as number;
  }

  /** Costs nothing unless the listeners have changed. */
  async saveListeners(): Promise<void> {
    while (!isDeepStrictEqual(this.listeners.all, this.#storedListening)) {
      const { value, etag } = await this.#read(Listened);
      this.listeners.remember((this.#storedListening = value));
      const { all } = this.listeners;
      if (isDeepStrictEqual(all, value) || !(await this.#write(Listened, all, etag))) continue;
      this.listeners.remember((this.#storedListening = all));
    }
  }

  async #read<T>(definition: StateDefinition<T>): Promise<{ value: T; etag: string | undefined }> {
    const { name } = definition;
    const stored = await this.#storage.read(this.#storage.address(PARTITION_GRAIN, this.#provider, name));
    const subject = (): string => `The record "${name}" of the stream provider "${this.#provider}"`;
    const value =
      stored?.data === undefined
        ? definition.initial()
        : this.#storage.records.decode(stored.data, definition, subject).value;
    return { value, etag: stored?.etag };
  }

  /** False if somebody else was first. */
  async #write<T>({ name, version }: StateDefinition<T>, value: T, expectedEtag: string | undefined): Promise<boolean> {
    const address = this.#storage.address(PARTITION_GRAIN, this.#provider, name);
    try {
      await this.#storage.write({
        address,
        expectedEtag,
        change: { is: "put", data: this.#storage.records.encode(version, value, name) },
      });
      return true;
    } catch (error) {
      if (error instanceof InconsistentStateError) return false;
      throw error;
    }
  }
}
