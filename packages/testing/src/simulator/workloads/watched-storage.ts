import { Codec } from "@quern/core/codec";
import { silentLogger } from "@quern/core/environment";
import { RecordCodec, type StateDefinition } from "@quern/core/state";
import {
  type BackEnd,
  REMINDER_PARTITIONS,
  type RecordData,
  type ReminderRecord,
  type ReminderStore,
  type RowStore,
  type StateStore,
  type StateWrite,
} from "@quern/core/stores";
import type { Violation } from "../../checkers/index.ts";
import type { Simulation } from "../workload.ts";

/** A tight store takes few changes in a write, and gives short pages. */
export type RowSupport = "ample" | "tight" | "none";

export const TIGHT_CHANGES = 49;
const TIGHT_PAGE_ROWS = 7;
const ROW_KINDS = { message: "o", table: "t" } as const;
/** After the kind and the epoch. */
const TABLE_NAME_AT = 6;

interface Stored {
  data: RecordData | undefined;
  readonly rows: Map<string, RecordData>;
}

function tightened(rows: RowStore): RowStore {
  return {
    limits: { ...rows.limits, maxChanges: TIGHT_CHANGES },
    get: (address, keys) => rows.get(address, keys),
    range: (address, range) => rows.range(address, { ...range, limit: Math.min(range.limit, TIGHT_PAGE_ROWS) }),
  };
}

/** The cluster's state store, with a copy of all that has landed in it. Looking at that wakes no grain. */
export class WatchedStorage {
  readonly backEnd: BackEnd;
  readonly violations: Violation[] = [];
  readonly #records = new Map<string, Stored>();
  readonly #codec = new RecordCodec(new Codec());
  #reminders: ReminderStore | undefined;

  constructor({ cluster }: Simulation, support: RowSupport) {
    this.backEnd = {
      kind: "watched",
      roles: ["state"],
      open: async (options) => {
        const opened = await cluster.backEnd.open({ ...options, roles: ["state", "reminders"], log: silentLogger });
        this.#reminders = opened.reminders;
        return { state: this.#watch(opened.state as StateStore, support), close: () => opened.close() };
      },
    };
  }

  valueOf<T>(grainType: string, key: string, state: StateDefinition<T>): T {
    const data = this.#records.get(`${grainType}/${key}/${state.name}`)?.data;
    return data === undefined ? state.initial() : this.#codec.decode(data, state, () => key).value;
  }

  /** The values of all its tables' rows, cleared or not. */
  tableRowsOf(grainType: string, key: string, state: StateDefinition<unknown>): unknown[] {
    const asIs = { version: 1, upgrade: (value: unknown) => value, initial: () => undefined };
    return [...(this.#records.get(`${grainType}/${key}/${state.name}`)?.rows ?? [])]
      .filter(([rowKey]) => rowKey[0] === ROW_KINDS.table)
      .map(([, data]) => this.#codec.decode(data, asIs, () => key).value);
  }

  /** For each row of a grain type's tables, the first letter of its table's name. */
  tableInitialsOf(grainType: string): string[] {
    return [...this.#records]
      .filter(([name]) => name.startsWith(`${grainType}/`))
      .flatMap(([, { rows }]) => [...rows.keys()])
      .flatMap((key) => (key[0] === ROW_KINDS.table ? key.charAt(TABLE_NAME_AT) : []));
  }

  async reminders(): Promise<ReminderRecord[]> {
    const partitions = Array.from({ length: REMINDER_PARTITIONS }, (_, partition) => partition);
    const all = { serviceId: "default", partitions, before: Infinity, limit: Infinity };
    return (await this.#reminders?.due(all)) ?? [];
  }

  /** What the runtime has yet to send, apply or delete. */
  async unfinishedWork(): Promise<string[]> {
    const wakeUps = (await this.reminders()).filter(({ name }) => name.startsWith("$outbox"));
    const found = wakeUps.map(({ grainType, key }) => `${grainType}/${key} has a wake-up`);
    for (const [name, { data, rows }] of this.#records) {
      const section = (data && this.#codec.decodeSection(data, () => name).runtime) as
        | { outbox?: unknown[]; reminders?: unknown[]; rows?: { messages?: number; isClearing?: boolean } }
        | undefined;
      if (section?.outbox?.length || section?.rows?.messages) found.push(`${name} counts messages`);
      if (section?.reminders !== undefined) found.push(`${name} has reminders to apply`);
      if (section?.rows?.isClearing) found.push(`${name} has cleared rows`);
      if ([...rows.keys()].some((key) => key[0] === ROW_KINDS.message)) found.push(`${name} has message rows`);
    }
    return found;
  }

  #watch(store: StateStore, support: RowSupport): StateStore {
    const rows = { ample: store.rows, tight: store.rows && tightened(store.rows), none: undefined }[support];
    return {
      maxBatch: store.maxBatch,
      maxRecordBytes: store.maxRecordBytes,
      rows,
      read: (address) => store.read(address),
      list: (query) => store.list(query),
      grainTypes: (serviceId) => store.grainTypes(serviceId),
      write: async (writes) => {
        const results = await store.write(writes);
        for (const [index, write] of writes.entries()) {
          if (results[index]?.is === "written") this.#note(write, rows?.limits.maxChanges ?? 0);
        }
        return results;
      },
    };
  }

  #note({ address, change, rows = [] }: StateWrite, maxChanges: number): void {
    const name = `${address.grainType}/${address.key}/${address.name}`;
    const stored = this.#records.get(name) ?? { data: undefined, rows: new Map<string, RecordData>() };
    const own = (data: RecordData): RecordData => (typeof data === "string" ? data : new Uint8Array(data));
    this.#records.set(name, stored);
    stored.data = change.is === "put" ? own(change.data) : undefined;
    for (const { key, data } of rows) {
      const rowKey = Buffer.from(key).toString("latin1");
      if (data === undefined) stored.rows.delete(rowKey);
      else stored.rows.set(rowKey, own(data));
    }
    if (rows.length > maxChanges)
      this.violations.push({ rule: "a write keeps to the store's limits", detail: `${name}: ${rows.length} rows.` });
    if (stored.data === undefined && stored.rows.size > 0)
      this.violations.push({ rule: "no row outlives its record", detail: name });
  }
}
