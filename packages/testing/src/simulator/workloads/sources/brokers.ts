import { type Clock, sleep } from "@quern/core/environment";
import type { LogSource, QueueSource, Sink, SinkMessage } from "@quern/core/stores";
import type { SeededRandom } from "../../../world/index.ts";

const VISIBILITY_MS = 3_000;

interface Queued {
  readonly id: string;
  readonly data: Uint8Array;
  receipt: number;
  hiddenUntil: number;
}

/** A log, a queue and a sink's target outside the cluster. Their requests take time, fail, and lose their answers. */
export class Brokers {
  readonly partitions: Map<string, Uint8Array[]> = new Map([["p0", []]]);
  readonly queue: Map<string, Queued> = new Map();
  readonly written: SinkMessage[] = [];
  readonly #random: SeededRandom;
  readonly #mayFail: () => boolean;
  /** The broker's own time, since the silos' clocks may be far off. */
  readonly #now: () => number;
  #ids = 0;

  constructor(random: SeededRandom, mayFail: () => boolean, now: () => number) {
    this.#now = now;
    this.#random = random;
    this.#mayFail = mayFail;
  }

  enqueue(data: Uint8Array): void {
    const id = `m${this.#ids++}`;
    this.queue.set(id, { id, data, receipt: 0, hiddenUntil: 0 });
  }

  logSource(): LogSource {
    const entriesOf = (partition: string): Uint8Array[] => this.partitions.get(partition) ?? [];
    return {
      kind: "simulated",
      type: "log",
      open: ({ clock }) =>
        this.#connect(clock, {
          partitions: () => this.#request(clock, () => [...this.partitions.keys()]),
          end: (partition: string) => this.#request(clock, () => String(entriesOf(partition).length)),
          cursor: (partition: string, after: string | undefined) => {
            let next = Number(after ?? 0);
            const read = (): { data: Uint8Array; position: string }[] =>
              entriesOf(partition)
                .slice(next, next + this.#random.integer(1, 20))
                .map((data) => ({ data, position: String(++next) }));
            return this.#connect(clock, { read: () => this.#request(clock, () => ({ messages: read() })) });
          },
        }),
    };
  }

  queueSource(): QueueSource {
    const receive = (now: number): Queued[] => {
      const visible = [...this.queue.values()].filter(({ hiddenUntil }) => hiddenUntil <= now);
      const chosen = visible.filter((_, index) => index === visible.length - 1 || this.#random.chance(0.7));
      for (const queued of chosen)
        Object.assign(queued, { receipt: queued.receipt + 1, hiddenUntil: now + VISIBILITY_MS });
      return chosen.slice(-32).reverse();
    };
    return {
      kind: "simulated",
      type: "queue",
      open: ({ clock }) =>
        this.#connect(clock, {
          receive: () =>
            this.#request(clock, () =>
              receive(this.#now()).map(({ id, data, receipt }) => ({ id, data, receipt: String(receipt) })),
            ),
          acknowledge: (messages: readonly { id: string; receipt?: string | undefined }[]) =>
            this.#request(clock, () => {
              for (const { id, receipt } of messages)
                if (this.queue.get(id)?.receipt === Number(receipt)) this.queue.delete(id);
              if (messages.some(({ id }) => this.queue.has(id))) throw new Error("A receipt is out of date.");
            }),
        }),
    };
  }

  sink(): Sink {
    return {
      kind: "simulated",
      open: ({ clock }) =>
        this.#connect(clock, {
          write: (messages: readonly SinkMessage[]) => this.#request(clock, () => void this.written.push(...messages)),
        }),
    };
  }

  async #connect<Part>(clock: Clock, part: Part): Promise<Part & { close(): Promise<void> }> {
    await this.#request(clock, () => {});
    return { ...part, close: async () => {} };
  }

  async #request<Answer>(clock: Clock, serve: () => Answer): Promise<Answer> {
    const travel = async (): Promise<void> => {
      await sleep(clock, this.#random.integer(1, this.#mayFail() && this.#random.chance(0.01) ? 5_000 : 20));
      if (this.#mayFail() && this.#random.chance(0.04)) throw new Error("The broker's connection broke.");
    };
    await travel();
    const answer = serve();
    await travel();
    return answer;
  }
}
