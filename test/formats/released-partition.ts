import { EVENTS_PER_ENTRY, packEvent, partitionKeyOf } from "@quern/client/features/streams";
import { packWire } from "@quern/core/codec";
import { RecordCodec } from "@quern/core/state";
import { type BackEnd, defineStream, type GrainContext, type StateStore, type StateWrite } from "quern";
import { memory } from "quern/providers/memory";
import type { SiloBuilder } from "quern/silo";
import type { SimulatedHost } from "quern/testing";
import { cluster, grain } from "../runtime/rig.ts";
import { codec } from "./stored-values.ts";

export const Alerts = defineStream<string>("alerts");
const STREAM = "alerts/all";
const PARTITION = partitionKeyOf("default", STREAM, 16);
const LOG = { serviceId: "default", provider: "default", partition: Number(PARTITION.split("/")[1]) };

const addressOf = (name: string) => ({ serviceId: "default", grainType: "$stream", key: PARTITION, name });

/** One stream, whose subscribers have the numbers from 0 as their keys. Events are named by their index. */
export interface Released {
  readonly events: readonly string[];
  readonly subscribers: number;
  /** The first event that a subscriber has yet to get. */
  readonly nextOf: (subscriber: number) => number | undefined;
  readonly letters?: readonly (readonly [subscriber: number, event: number])[];
  /** Of another stream, after the checkpoint. */
  readonly laterEntries?: number;
  /** Whether the events are past their retention. */
  readonly isOld?: boolean;
}

export interface Storage {
  /** A store without rows has this much in a record. */
  readonly recordBytes?: number;
  readonly maxChanges?: number;
  readonly format?: "binary" | "json";
}

async function lay(base: BackEnd, released: Released, { format }: Storage) {
  const { events, subscribers, nextOf, letters = [], laterEntries = 0, isOld } = released;
  const head = events.length;
  const { state, streams } = await base.open({ roles: ["state", "streams"] } as never);
  const records = new RecordCodec(codec, { format: format ?? "binary" });
  const put = (name: string, value: unknown, key = PARTITION) => {
    const change = { is: "put", data: records.encode(1, value, name) } as const;
    return state!.write([{ address: { ...addressOf(name), key }, expectedEtag: undefined, change }]);
  };
  const stored = events.map((event) => [STREAM, packEvent({ codec, currentTrace: () => undefined }, event)]);
  for (const [at, event] of stored.entries()) await streams!.append(LOG, at, new Uint8Array(packWire([1, [event]])));
  const other = new Uint8Array(packWire([1, [["other/all", new Uint8Array()]]]));
  for (let at = 0; at < laterEntries; at++) await streams!.append(LOG, events.length + at, other);
  const all = Array.from({ length: subscribers }, (_, at) => ["Pager", `${at}`]);
  const lanes = all.flatMap((pager, at) => {
    const next = nextOf(at);
    return next === undefined ? [] : [[STREAM, pager, next * EVENTS_PER_ENTRY]];
  });
  const index = letters.map(([subscriber, event], at) => {
    const place = event * EVENTS_PER_ENTRY;
    return { id: `id-${at}`, stream: STREAM, subscriber: all[subscriber], place, error: "Refused.", failedAt: 1 };
  });
  for (const [at, [, event]] of letters.entries()) await put(`letter:id-${at}`, stored[event]);
  await put("used", true, "default");
  await put("subscriptions", new Map([[STREAM, all.map((pager) => [pager, 0])]]));
  await put("checkpoint", { head, lanes, marks: [[isOld ? 0 : Date.UTC(2030, 0), head]] });
  await put("letters", index);
  return state!;
}

/** A store with one partition as the first release leaves it, and a way to start a cluster on it. */
export async function releasedPartition(released: Released, storage: Storage = {}) {
  const base = memory({ format: storage.format ?? "binary" });
  const state = await lay(base, released, storage);
  const cost = { operations: 0, bytes: 0 };
  const hooks = {
    /** Runs around each write to the partition's records. */
    write: (write: () => ReturnType<StateStore["write"]>) => write(),
    /** Runs before each read of the log. */
    read: (_host: SimulatedHost): unknown => undefined,
    /** The event counts as handled once this has resolved. */
    handle: (_host: SimulatedHost): unknown => undefined,
  };
  const heard = Array.from({ length: released.subscribers }, (): string[] => []);

  const sizeOf = ({ change, rows = [] }: StateWrite) =>
    rows.reduce(
      (sum, { key, data }) => sum + key.length + (data?.length ?? 0),
      "data" in change ? change.data.length : 0,
    );
  const rows = state.rows!;
  const counted: StateStore = {
    maxBatch: 1,
    maxRecordBytes: storage.recordBytes ?? state.maxRecordBytes,
    rows:
      storage.recordBytes !== undefined
        ? undefined
        : {
            limits: { ...rows.limits, maxChanges: storage.maxChanges ?? rows.limits.maxChanges },
            get: (address, keys) => (cost.operations++, rows.get(address, keys)),
            range: (address, range) => (cost.operations++, rows.range(address, range)),
          },
    read: (address) => (cost.operations++, state.read(address)),
    write([write]) {
      if (sizeOf(write!) > (storage.recordBytes ?? Number.POSITIVE_INFINITY)) throw new Error("It is too large.");
      cost.operations++;
      cost.bytes += sizeOf(write!);
      return write!.address.key === PARTITION ? hooks.write(() => state.write([write!])) : state.write([write!]);
    },
    list: (query) => state.list(query),
    grainTypes: (serviceId) => state.grainTypes(serviceId),
  };

  function configure(builder: SiloBuilder, host: SimulatedHost): void {
    const backEnd: BackEnd = {
      ...base,
      async open(options) {
        const opened = await base.open(options);
        const { streams } = opened;
        if (streams !== undefined) {
          const read = streams.read.bind(streams);
          streams.read = async (...args) => (await hooks.read(host), read(...args));
        }
        return opened.state === undefined ? opened : { ...opened, state: counted };
      },
    };
    const listen = (context: GrainContext) =>
      context.onStream(Alerts, async (event) => {
        await hooks.handle(host);
        heard[Number(context.key)]!.push(event);
      });
    builder.addStorage("default", backEnd).addStreams("default", backEnd);
    grain("Pager", {}, ({ context }) => (listen(context), {})).add(builder, host);
  }

  return {
    cost,
    hooks,
    heard,
    read: (name: string) => state.read(addressOf(name)),
    start: () => cluster({ configure }),
  };
}
