import type { Clock, Logger, Random } from "../environment/index.ts";

/** What a silo gives to a source or a sink that it opens. */
export interface ConnectOptions {
  /** The name given to `addSource` or `addSink`. With `serviceId`, it can name a consumer at the broker. */
  readonly name: string;
  readonly serviceId: string;
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Logger;
}

/** A message as a broker holds it. */
export interface OutsideMessage {
  /** The body. Empty if there is none. */
  readonly data: Uint8Array;
  /** What the producer filed it under, such as a Kafka key or a NATS subject. */
  readonly key?: string | undefined;
  /** Its headers, or the other fields of a Redis entry. */
  readonly headers?: Readonly<Record<string, string>> | undefined;
  /** When the broker got it, in milliseconds since the Unix epoch. */
  readonly timestamp?: number | undefined;
}

/** The bounds of one read. */
export interface ReadLimits {
  readonly maxMessages: number;
  /** Stop near this, if the broker can. A single larger message must still be given. */
  readonly maxBytes: number;
  /** How long the read may wait for a first message. It may give nothing sooner: the silo then pauses. */
  readonly waitMs: number;
  /** Aborts when the silo no longer wants the answer. */
  readonly signal: AbortSignal;
}

/** A message of a log. */
export interface LogMessage extends OutsideMessage {
  /** Its place in its partition, such as an offset in decimal. The silo stores it, and never interprets it. */
  readonly position: string;
}

/** What one read of a log gives. */
export interface LogBatch {
  /** In the partition's order. */
  readonly messages: readonly LogMessage[];
  /**
   * Set if the broker removed messages that come before these, and that the cursor had not given. `through` is the
   * position to go on after, if `messages` is empty. A cursor that was opened at the start has lost nothing yet.
   */
  readonly lost?: { readonly through: string; readonly count?: number | undefined } | undefined;
}

/** Reads one partition forward, one read at a time. After a read that fails, the silo closes it and opens another. */
export interface LogCursor {
  read(limits: ReadLimits): Promise<LogBatch>;
  /** It may be called during a read, whose signal has then aborted. */
  close(): Promise<void>;
}

/** A connected log. */
export interface OpenLogSource {
  /** The partitions' names. It is asked again from time to time, and a partition that is new is read from its start. */
  partitions(): Promise<readonly string[]>;
  /** A position after which come only the messages that are written from now on. Undefined stands for the start. */
  end(partition: string): Promise<string | undefined>;
  /** Begins after that position, or with the oldest message that is kept. */
  cursor(partition: string, after: string | undefined): Promise<LogCursor>;
  /** Releases every connection that `open` made, and none that the application passed in. */
  close(): Promise<void>;
}

/** Ordered partitions that can be read again from a position, such as a Kafka topic. The silo keeps the positions. */
export interface LogSource {
  /** Such as "kafka"; for logs and errors. */
  readonly kind: string;
  readonly type: "log";
  /** Connects. If it fails, it leaves nothing open, and is tried again. */
  open(options: ConnectOptions): Promise<OpenLogSource>;
}

/** A message of a queue. */
export interface QueueMessage extends OutsideMessage {
  /** The same each time that the message comes, and never that of another. */
  readonly id: string;
  /** What the broker wants back with the acknowledgement, such as a pop receipt. */
  readonly receipt?: string | undefined;
}

/** A connected queue. */
export interface OpenQueueSource {
  /** Takes some messages. One that is not acknowledged must come again, at any time and in any order. */
  receive(limits: ReadLimits): Promise<readonly QueueMessage[]>;
  /** Removes messages, which are the objects that `receive` gave. It rejects if any of them may come again. */
  acknowledge(messages: readonly QueueMessage[]): Promise<void>;
  /** Releases every connection that `open` made, and none that the application passed in. */
  close(): Promise<void>;
}

/** Messages with no order, which stay until they are acknowledged, such as an Azure queue. */
export interface QueueSource {
  /** Such as "azure-queues"; for logs and errors. */
  readonly kind: string;
  readonly type: "queue";
  /** Connects. If it fails, it leaves nothing open, and is tried again. */
  open(options: ConnectOptions): Promise<OpenQueueSource>;
}

/** Describes messages that another system writes. It connects to nothing until a silo opens it. */
export type Source = LogSource | QueueSource;
