import type { ConnectOptions } from "./source.ts";

/** One event, as it goes to another system. */
export interface SinkMessage {
  /** The same on every repeat of the event. Pass it on, so that the broker or its readers can deduplicate. */
  readonly id: string;
  /** By default the stream's key as text. Messages with one key should stay in order. */
  readonly key: string;
  readonly data: Uint8Array;
  readonly headers: Readonly<Record<string, string>>;
}

/** A connected sink. */
export interface OpenSink {
  /**
   * Stores the messages in order, and resolves once all are durable. Any failure counts as an outage: they are all
   * written again, for as long as it takes. Writes for different streams may overlap.
   */
  write(messages: readonly SinkMessage[], options: { readonly signal: AbortSignal }): Promise<void>;
  /** Releases every connection that `open` made, and none that the application passed in. */
  close(): Promise<void>;
}

/** Describes where another system reads events. It connects to nothing until a silo opens it. */
export interface Sink {
  /** Such as "kafka"; for logs and errors. */
  readonly kind: string;
  /** The most that `id`, `key`, `data` and `headers` may take together. A larger event becomes a dead letter. */
  readonly maxMessageBytes?: number | undefined;
  /** Throws for a message that the target could never take, which then becomes a dead letter. */
  check?(message: SinkMessage): void;
  /** Connects. If it fails, it leaves nothing open, and is tried again. */
  open(options: ConnectOptions): Promise<OpenSink>;
}
