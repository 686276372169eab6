import type { ConsumerConfig } from "@nats-io/jetstream";
import type { Msg } from "@nats-io/transport-node";
import { type Clock, deferred, withDeadline } from "@quern/core/environment";
import { StorageError } from "@quern/core/errors";
import type { OutsideMessage } from "@quern/core/stores";
import type { Connection } from "./connection.ts";
import type { Position } from "./position.ts";

export interface Pulled {
  readonly position: Position;
  readonly message: OutsideMessage;
}

export interface Pull {
  readonly maxMessages: number;
  /** A first message that is larger is left where it is. */
  readonly maxBytes?: number;
  /** Without it, the pull takes only what is there. */
  readonly waitMs?: number;
  readonly signal: AbortSignal;
}

const NANOS_PER_MS = 1_000_000;
/** The server removes a consumer that a dead silo has left. */
const ABANDONED_AFTER_MS = 300_000;
const ORDINARY_ENDS = /^(404|408|409 (Message Size Exceeds|Batch Completed))/i;

function headersOf(message: Msg): Record<string, string> {
  try {
    return Object.fromEntries([...(message.headers ?? [])].map(([name, values]) => [name, values.at(-1) ?? ""]));
  } catch {
    // The server stores header names that the driver refuses. One such message must not stop the rest.
    return {};
  }
}

/** A reply subject ends in the delivery's numbers. Its longer form starts with a domain and an account. */
function numbersOf(reply: string): Position & { readonly delivery: number } {
  const words = reply.split(".");
  const [sequence, delivery, nanos = "0"] = words.slice(words.length === 9 ? 5 : 7);
  return {
    sequence: Number(sequence),
    delivery: Number(delivery),
    timeMs: Number(BigInt(nanos) / BigInt(NANOS_PER_MS)),
  };
}

/**
 * A temporary consumer that acknowledges nothing, since the silo keeps the position. It makes its own pull requests:
 * the driver's cannot bound both messages and bytes, and wait for a full batch.
 */
export class PullConsumer {
  readonly #connection: Connection;
  readonly #clock: Clock;
  readonly #stream: string;
  readonly #name: string;
  #received = 0;

  constructor(connection: Connection, clock: Clock, stream: string, name: string) {
    this.#connection = connection;
    this.#clock = clock;
    this.#stream = stream;
    this.#name = name;
  }

  async create(config: Partial<ConsumerConfig>): Promise<void> {
    await this.#connection.run(() =>
      this.#connection.manager.consumers.add(this.#stream, {
        ...config,
        name: this.#name,
        ack_policy: "none",
        mem_storage: true,
        num_replicas: 1,
        inactive_threshold: ABANDONED_AFTER_MS * NANOS_PER_MS,
      }),
    );
  }

  async pull({ maxMessages, maxBytes, waitMs, signal }: Pull): Promise<Pulled[]> {
    signal.throwIfAborted();
    const { client, timeoutMs } = this.#connection;
    const done = deferred();
    const pulled: Pulled[] = [];
    let bytesLeft = maxBytes ?? Infinity;
    const take = (message: Msg): void => {
      if (!message.reply) {
        const status = message.headers?.status ?? "";
        if (ORDINARY_ENDS.test(status)) return done.resolve();
        throw this.#failure(`was refused messages (${status})`);
      }
      const { delivery, ...position } = numbersOf(message.reply);
      if (delivery !== ++this.#received) throw this.#failure("missed a message on its way");
      const { data, subject: key } = message;
      // A copy, since the driver's bytes point into a whole network chunk.
      pulled.push({
        position,
        message: { data: new Uint8Array(data), key, headers: headersOf(message), timestamp: position.timeMs },
      });
      // A pull that is filled to the byte ends with no status.
      bytesLeft -= (message as Msg & { size(): number }).size();
      if (pulled.length >= maxMessages || bytesLeft <= 0) done.resolve();
    };
    const request = JSON.stringify({
      batch: maxMessages,
      max_bytes: maxBytes,
      ...(waitMs === undefined ? { no_wait: true } : { expires: Math.ceil(waitMs) * NANOS_PER_MS }),
    });
    const reply = this.#connection.inbox();
    const subscription = client.subscribe(reply, {
      callback(error, message) {
        try {
          if (error) throw error;
          take(message);
        } catch (failure) {
          subscription.unsubscribe();
          done.reject(failure);
        }
      },
    });
    const abort = (): void => done.reject(signal.reason);
    signal.addEventListener("abort", abort);
    try {
      client.publish(`$JS.API.CONSUMER.MSG.NEXT.${this.#stream}.${this.#name}`, request, { reply });
      await withDeadline(this.#clock, (waitMs ?? 0) + timeoutMs, done.promise, () =>
        this.#failure(`got no answer in ${timeoutMs} ms (requestTimeoutMs)`),
      );
      return pulled;
    } finally {
      signal.removeEventListener("abort", abort);
      subscription.unsubscribe();
    }
  }

  /** Whether the stream has nothing more for it. It throws if something was sent and has not come. */
  async isDrained(): Promise<boolean> {
    const { manager } = this.#connection;
    const { delivered, num_pending } = await this.#connection.run(() =>
      manager.consumers.info(this.#stream, this.#name),
    );
    if (delivered.consumer_seq !== this.#received) throw this.#failure("missed a message on its way");
    return num_pending === 0;
  }

  async remove(): Promise<void> {
    const { manager } = this.#connection;
    await this.#connection.run(() => manager.consumers.delete(this.#stream, this.#name)).catch(() => {});
  }

  #failure(fault: string): StorageError {
    return new StorageError(`The reader of the NATS stream "${this.#stream}" ${fault}.`);
  }
}
