import { EVENTS_PER_ENTRY, openEvent, tokenOf } from "@quern/client/features/streams";
import { Codec, unpackWire } from "@quern/core/codec";
import { silentLogger } from "@quern/core/environment";
import type { BackEnd, StreamStore } from "@quern/core/stores";
import type { Simulation } from "../../workload.ts";
import type { Chronicle } from "./chronicle.ts";
import { Queues } from "./queues.ts";

/** The store of the streams' logs. It tells the chronicle of each event that lands in it, and keeps no state. */
export class WatchedLogs {
  readonly backEnd: BackEnd;
  readonly #chronicle: Chronicle;
  readonly #queues: Queues | undefined;
  readonly #codec = new Codec();
  readonly #bounds = new Map<number, { first: number; next: number }>();

  constructor({ cluster, random }: Simulation, chronicle: Chronicle, isQueue: boolean) {
    this.#chronicle = chronicle;
    this.#queues = isQueue ? new Queues(random, () => cluster.world.now) : undefined;
    this.backEnd = {
      kind: "watched logs",
      roles: ["streams"],
      open: async (options) => {
        const opened = await cluster.backEnd.open({ ...options, roles: ["streams"], log: silentLogger });
        const store = this.#queues?.connect() ?? (opened.streams as StreamStore);
        return { streams: this.#watch(store), close: () => opened.close() };
      },
    };
  }

  /** How many entries have not been trimmed. */
  get entries(): number {
    return this.#queues?.size ?? [...this.#bounds.values()].reduce((sum, { first, next }) => sum + next - first, 0);
  }

  #boundsOf(partition: number): { first: number; next: number } {
    const bounds = this.#bounds.get(partition) ?? { first: 0, next: 0 };
    this.#bounds.set(partition, bounds);
    return bounds;
  }

  #watch(store: StreamStore): StreamStore {
    return {
      keepsHistory: store.keepsHistory,
      maxEntryBytes: store.maxEntryBytes,
      bounds: (log) => store.bounds(log),
      read: (log, from, limit) => store.read(log, from, limit),
      trim: async (log, before) => {
        await store.trim(log, before);
        const bounds = this.#boundsOf(log.partition);
        bounds.first = Math.max(bounds.first, before);
      },
      append: async (log, expectedNext, data) => {
        const position = await store.append(log, expectedNext, data);
        if (position === undefined) return undefined;
        const [, events] = unpackWire(data) as [format: number, [stream: string, bytes: Uint8Array][]];
        this.#boundsOf(log.partition).next = position + 1;
        for (const [index, [, bytes]] of events.entries()) {
          const token = store.keepsHistory ? tokenOf(position * EVENTS_PER_ENTRY + index) : "";
          this.#chronicle.noteStored(openEvent(this.#codec, new Uint8Array(bytes)).event as number, token);
        }
        return position;
      },
    };
  }
}
