import { InconsistentStateError } from "@quern/core/errors";
import { defineState } from "@quern/core/state";
import type { RecordAddress } from "@quern/core/stores";
import { recordLabel, type StorageProvider } from "../../storage/state/index.ts";

/** Each partition that a source has ever had, with the position after which it was begun. This is a stored format. */
type StoredRoster = readonly (readonly [partition: string, after?: string])[];

const Partitions = defineState("partitions", (): StoredRoster => []);

export type Starts = ReadonlyMap<string, string | undefined>;

/** The record of a source's partitions. It only grows, and any silo may add to it. */
export class Roster {
  readonly #storage: StorageProvider;
  readonly #address: RecordAddress;
  #etag: string | undefined;
  /** As last read or written. Undefined if the source has never run. */
  known: Starts | undefined;

  constructor(storage: StorageProvider, grainType: string) {
    this.#storage = storage;
    this.#address = storage.address(grainType, "$roster", Partitions.name);
  }

  async read(): Promise<Starts | undefined> {
    const stored = await this.#storage.read(this.#address);
    this.#etag = stored?.etag;
    if (stored?.data === undefined) return undefined;
    const { value } = this.#storage.records.decode(stored.data, Partitions, () => recordLabel(this.#address));
    return (this.known = new Map(value.map(([partition, after]) => [partition, after ?? undefined])));
  }

  /** `firstStart` is asked only if the source has never run: a partition that comes later is read from its start. */
  async include(
    partitions: readonly string[],
    firstStart: (partition: string) => Promise<string | undefined>,
  ): Promise<void> {
    const isComplete = (): boolean => this.known !== undefined && partitions.every((each) => this.known?.has(each));
    while (!isComplete()) {
      const before = await this.read();
      const expectedEtag = this.#etag;
      if (before !== undefined && isComplete()) return;
      const starts = new Map(before);
      for (const partition of partitions)
        if (!starts.has(partition)) starts.set(partition, before ? undefined : await firstStart(partition));
      const value = [...starts].map(([partition, after]) => (after === undefined ? [partition] : [partition, after]));
      const data = this.#storage.records.encode(Partitions.version, value, Partitions.name);
      try {
        await this.#storage.write({ address: this.#address, expectedEtag, change: { is: "put", data } });
        this.known = starts;
      } catch (error) {
        if (!(error instanceof InconsistentStateError)) throw error;
      }
    }
  }
}
