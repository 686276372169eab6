import { slotOf } from "@quern/client/calling/routing";
import { packWire, unpackWire, type Wire } from "@quern/core/codec";
import { askStore, type Environment } from "@quern/core/environment";
import { RecordTooLargeError, StateVersionError } from "@quern/core/errors";
import {
  REMINDER_PARTITIONS,
  type ReminderAddress,
  type ReminderGrain,
  type ReminderRecord,
  type ReminderStore,
} from "@quern/core/stores";
import type { Schedule } from "./schedule.ts";

/** What a reminder's record holds. This is a stored format. */
export interface ReminderData extends Schedule {
  /** New each time that it is set, so that a tick of an earlier setting is told apart. */
  readonly generation: string;
  readonly payload: Wire;
  /** Failed deliveries since the last that succeeded. */
  readonly failures: number;
  /** The silo that is delivering a tick. A claim that another finds expired tells of a silo that was lost. */
  readonly claimant?: string | undefined;
  /** Silos that were lost during the deliveries since the last that succeeded. */
  readonly losses?: number | undefined;
  /** The trace that set it, until its first tick. */
  readonly trace?: Wire;
}

const REMINDER_FORMAT = 1;
const MAX_DATA_BYTES = 32 * 1024;

export function readData({ data, name }: Pick<ReminderRecord, "data" | "name">): ReminderData {
  const stored = unpackWire(data) as ReminderData & { readonly format?: unknown };
  if (stored?.format === REMINDER_FORMAT && Number.isSafeInteger(stored.nextAt)) return stored;
  throw new StateVersionError(`The reminder "${name}" is corrupt or from a later release, and is left untouched.`);
}

/** For a record that fitted when it was set. */
export function rewriteData({ claimant, losses, ...data }: ReminderData): Uint8Array {
  const passing = { ...(claimant !== undefined && { claimant }), ...(losses !== undefined && { losses }) };
  return new Uint8Array(packWire({ ...data, ...passing, format: REMINDER_FORMAT }));
}

export function writeData(data: ReminderData): Uint8Array {
  const bytes = rewriteData(data);
  // With room for a claim, and for the counts and times to grow.
  if (bytes.length <= MAX_DATA_BYTES - 64) return bytes;
  throw new RecordTooLargeError(
    `A reminder takes at most ${MAX_DATA_BYTES} bytes. Keep a large payload in the grain's state.`,
  );
}

/** The reminder store with deadlines, etags and the runtime's errors. */
export class ReminderTable {
  readonly #store: ReminderStore;
  readonly #serviceId: string;
  readonly #environment: Environment;
  readonly #timeoutMs: number;

  constructor(store: ReminderStore, serviceId: string, environment: Environment, timeoutMs: number) {
    this.#store = store;
    this.#serviceId = serviceId;
    this.#environment = environment;
    this.#timeoutMs = timeoutMs;
  }

  grain(grainType: string, key: string): ReminderGrain {
    return { serviceId: this.#serviceId, grainType, key, partition: slotOf(grainType, key) % REMINDER_PARTITIONS };
  }

  get(address: ReminderAddress): Promise<ReminderRecord | undefined> {
    return this.#ask(() => this.#store.get(address));
  }

  list(grain: ReminderGrain): Promise<ReminderRecord[]> {
    return this.#ask(() => this.#store.list(grain));
  }

  due(partitions: readonly number[], before: number, limit: number): Promise<ReminderRecord[]> {
    return this.#ask(() => this.#store.due({ serviceId: this.#serviceId, partitions, before, limit }));
  }

  /** Gives the new record, or undefined if the stored one has changed. */
  async put(
    address: ReminderAddress,
    dueAt: number,
    data: Uint8Array,
    etag: string | undefined,
  ): Promise<ReminderRecord | undefined> {
    const record = { ...address, dueAt: Math.ceil(dueAt), data, etag: this.#environment.random.id() };
    return (await this.#ask(() => this.#store.put(record, etag))) ? record : undefined;
  }

  remove(record: ReminderRecord): Promise<boolean> {
    return this.#ask(() => this.#store.remove(record, record.etag));
  }

  #ask<T>(work: () => Promise<T>): Promise<T> {
    const failure = (): string => "The reminder provider failed";
    return askStore({ clock: this.#environment.clock, timeoutMs: this.#timeoutMs, failure, outcome: "unknown" }, work);
  }
}

/** Not yet restored. */
export function payloadOf(record: ReminderRecord): Wire {
  return readData(record).payload;
}
