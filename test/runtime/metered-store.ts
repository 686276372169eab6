import type { BackEnd, RecordAddress, RowLimits, StateStore, StateWrite } from "quern";
import { memory } from "quern/providers/memory";

interface Options {
  /** False for a store that has none. */
  rows?: false | Partial<RowLimits>;
  maxRecordBytes?: number;
  format?: "json";
  /** Counts the runtime's own grains too, and keeps streams. */
  hasStreams?: boolean;
}

/** A state back end in memory that counts what the application's grains read and write. */
export function meteredStore(options: Options = {}) {
  const base = memory();
  const meter = { reads: 0, rowReads: 0, writes: 0, bytes: 0, largest: 0 };
  const stored = new Map<string, Set<string>>();
  const records = new Map<string, StateWrite["change"]>();
  const idOf = ({ grainType, key, name }: RecordAddress) => `${grainType}/${key}/${name}`;
  const note = ({ address, change, rows = [] }: StateWrite) => {
    const keys = stored.get(idOf(address)) ?? new Set();
    for (const { key, data } of rows) keys[data === undefined ? "delete" : "add"](Buffer.from(key).toString("latin1"));
    stored.set(idOf(address), keys);
    records.set(idOf(address), change);
    if (address.grainType.startsWith("$") && !options.hasStreams) return;
    const record = change.is === "put" ? change.data.length : 0;
    const bytes = rows.reduce((sum, { key, data }) => sum + key.length + (data?.length ?? 0), record);
    Object.assign(meter, {
      writes: meter.writes + 1,
      bytes: meter.bytes + bytes,
      largest: Math.max(meter.largest, bytes),
    });
  };
  const wrap = (store: StateStore): StateStore => ({
    maxBatch: store.maxBatch,
    maxRecordBytes: options.maxRecordBytes ?? store.maxRecordBytes,
    rows:
      options.rows === false
        ? undefined
        : {
            limits: { ...store.rows!.limits, ...options.rows },
            get: (address, keys) => (meter.rowReads++, store.rows!.get(address, keys)),
            range: (address, range) => (meter.rowReads++, store.rows!.range(address, range)),
          },
    read: (address) => ((meter.reads += Number(!address.grainType.startsWith("$"))), store.read(address)),
    async write(writes) {
      const most = options.rows === false ? 0 : (options.rows?.maxChanges ?? Number.POSITIVE_INFINITY);
      if (writes.some(({ rows = [] }) => rows.length > most)) throw new Error("The silo has passed the store's limit.");
      const results = await store.write(writes);
      writes.forEach((write, at) => results[at]!.is === "written" && note(write));
      return results;
    },
    list: (query) => store.list(query),
    grainTypes: (serviceId) => store.grainTypes(serviceId),
  });
  const backEnd: BackEnd = {
    kind: "metered",
    roles: options.hasStreams ? ["state", "streams"] : ["state"],
    storage: { format: options.format ?? "binary" },
    async open(opening) {
      const opened = await base.open(opening);
      return {
        state: wrap(opened.state!),
        ...(opened.streams && { streams: opened.streams }),
        close: () => opened.close(),
      };
    },
  };
  return {
    backEnd,
    /** Changing them takes effect when a silo next starts. */
    options,
    /** `id` is "Type/key/state". */
    rowCount: (id: string) => stored.get(id)?.size ?? 0,
    record: (id: string) => records.get(id),
    /** Of all the records whose ids start so. `kind` picks the rows of the runtime's table of that name. */
    rowsUnder: (start: string, kind = "") =>
      [...stored].flatMap(([id, keys]) =>
        id.startsWith(start) ? [...keys].filter((key) => key.slice(6).startsWith(kind)) : [],
      ).length,
    async cost(work: () => Promise<unknown>) {
      Object.assign(meter, { reads: 0, rowReads: 0, writes: 0, bytes: 0, largest: 0 });
      await work();
      return { ...meter };
    },
  };
}
