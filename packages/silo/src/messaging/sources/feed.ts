import type { Clock } from "@quern/core/environment";
import type { LogBatch, LogCursor, OpenLogSource, OpenQueueSource, QueueMessage, ReadLimits } from "@quern/core/stores";
import type { SourceMessage } from "@quern/core/streams";
import { askOutside, type BrokerConnection } from "../brokers/index.ts";

/** A message that has been read, and is not stored yet. */
export interface Arrival {
  readonly message: SourceMessage;
  /** As a queue gave it. */
  readonly original?: QueueMessage;
}

export interface Arrivals {
  readonly arrivals: Arrival[];
  readonly lost?: LogBatch["lost"];
}

/** One partition of a log, or a queue, with every request bounded in time. */
export interface Feed {
  /** `after` is the position of the last message that it gave, or else the stored one. */
  read(after: string | undefined): Promise<Arrivals>;
  acknowledge?(arrivals: readonly Arrival[]): Promise<void>;
  /** It never rejects. */
  close(): Promise<void>;
}

export interface FeedSetup {
  readonly partition: string;
  readonly clock: Clock;
  readonly timeoutMs: number;
  readonly maxBytes: number;
  readonly signal: AbortSignal;
}

export const QUEUE_PARTITION = "queue";
const WAIT_MS = 2_000;
const LOG_MESSAGES = 2_000;
/** Few enough to be stored and acknowledged before the queue offers them again. */
const QUEUE_MESSAGES = 256;

function limited<Answer>(
  { clock, timeoutMs, maxBytes, signal }: FeedSetup,
  maxMessages: number,
  read: (limits: ReadLimits) => Promise<Answer>,
): Promise<Answer> {
  return askOutside({ clock, limitMs: timeoutMs + WAIT_MS, signal }, (reading) =>
    read({ maxMessages, maxBytes, waitMs: WAIT_MS, signal: reading }),
  );
}

function messageOf(partition: string, position: unknown, given: Omit<QueueMessage, "id">): SourceMessage {
  const { data, key, headers, timestamp } = given;
  if (typeof position === "string" && position !== "" && data instanceof Uint8Array)
    return { partition, position, data, key, headers, timestamp };
  throw new TypeError('A source must give each message its "data" as bytes, and its "position" or "id" as text.');
}

export function logFeed(connection: BrokerConnection<OpenLogSource>, setup: FeedSetup): Feed {
  const { partition, clock, timeoutMs: limitMs, signal } = setup;
  let cursor: LogCursor | undefined;
  const close = (): Promise<void> => {
    const closing = cursor;
    cursor = undefined;
    return connection.release(closing);
  };
  // The source may have been told to leave it out since.
  const open = async (after: string | undefined): Promise<LogCursor | undefined> => {
    const source = await connection.open();
    return (await source.partitions()).includes(partition) ? source.cursor(partition, after) : undefined;
  };
  return {
    async read(after) {
      try {
        cursor ??= await askOutside({ clock, limitMs, signal, onLate: (late) => late?.close() }, () => open(after));
        const opened = cursor;
        if (opened === undefined) return { arrivals: [] };
        const { messages, lost } = await limited(setup, LOG_MESSAGES, (limits) => opened.read(limits));
        return { arrivals: messages.map((each) => ({ message: messageOf(partition, each.position, each) })), lost };
      } catch (error) {
        await close();
        throw error;
      }
    },
    close,
  };
}

export function queueFeed(connection: BrokerConnection<OpenQueueSource>, setup: FeedSetup): Feed {
  const { partition, clock, timeoutMs: limitMs, signal } = setup;
  return {
    async read() {
      const messages = await limited(setup, QUEUE_MESSAGES, async (limits) =>
        (await connection.open()).receive(limits),
      );
      return { arrivals: messages.map((each) => ({ message: messageOf(partition, each.id, each), original: each })) };
    },
    acknowledge: (arrivals) =>
      askOutside({ clock, limitMs, signal }, async () =>
        (await connection.open()).acknowledge(arrivals.flatMap(({ original }) => original ?? [])),
      ),
    close: async () => {},
  };
}
