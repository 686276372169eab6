import type { StreamStore } from "@quern/core/stores";
import type { SeededRandom } from "../../../world/index.ts";

interface Message {
  readonly data: Uint8Array;
  receipt: number;
  hiddenUntil: number;
}

const VISIBILITY_MS = 30_000;

function entryOf<Value>(map: Map<number, Value>, key: number, initial: Value): Value {
  if (!map.has(key)) map.set(key, initial);
  return map.get(key) as Value;
}

/** A queue for each log, like Azure's: in any order, and a message comes again unless its latest reader deletes it. */
export class Queues {
  readonly #queues = new Map<number, Set<Message>>();
  readonly #random: SeededRandom;
  readonly #now: () => number;

  constructor(random: SeededRandom, now: () => number) {
    this.#random = random;
    this.#now = now;
  }

  get size(): number {
    return [...this.#queues.values()].reduce((sum, { size }) => sum + size, 0);
  }

  /** For one process. */
  connect(): StreamStore {
    const held = new Map<number, Map<number, readonly [Message, receipt: number]>>();
    const queueOf = (partition: number): Set<Message> => entryOf(this.#queues, partition, new Set());
    return {
      keepsHistory: false,
      maxEntryBytes: 47 * 1024,
      bounds: async ({ partition }) => (held.delete(partition), { first: 0, next: 0 }),
      append: async ({ partition }, _, data) => (queueOf(partition).add({ data, receipt: 0, hiddenUntil: 0 }), -1),
      read: async ({ partition }, from, limit) => {
        const own = entryOf(held, partition, new Map());
        for (const position of own.keys()) if (position >= from) own.delete(position);
        const visible = [...queueOf(partition)].filter(({ hiddenUntil }) => hiddenUntil <= this.#now());
        const chosen = this.#random.shuffled(visible).slice(0, limit);
        const entries = chosen.map((message, index) => {
          message.hiddenUntil = this.#now() + VISIBILITY_MS;
          own.set(from + index, [message, ++message.receipt]);
          return { position: from + index, data: new Uint8Array(message.data) };
        });
        return { entries, next: from + entries.length };
      },
      trim: async ({ partition }, before) => {
        for (const [position, [message, receipt]] of held.get(partition) ?? []) {
          if (position >= before) continue;
          held.get(partition)?.delete(position);
          if (message.receipt === receipt) queueOf(partition).delete(message);
        }
      },
    };
  }
}
