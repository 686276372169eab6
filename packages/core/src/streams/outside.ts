import type { GrainKey } from "../contracts/index.ts";
import type { OutsideMessage } from "../stores/index.ts";
import type { StreamDefinition } from "./definitions.ts";

/** An outside message, as `decode` gets it. */
export interface SourceMessage extends OutsideMessage {
  /** A queue has one, named "queue". */
  readonly partition: string;
  /** Its position in a log, or its id in a queue. */
  readonly position: string;
}

/** Collects the events of one outside message. If `decode` throws, none of them is published. */
export interface SourceOutput {
  publish<Event>(stream: StreamDefinition<Event>, key: GrainKey, event: NoInfer<Event>): void;
}

/** What `addSource` takes. */
export interface SourceOptions {
  /**
   * Turns a message into any number of events. If it throws, or takes longer than `callTimeoutMs`, the message becomes
   * a dead letter. If it throws an `OverloadedError`, it is run again later.
   */
  readonly decode: (message: SourceMessage, output: SourceOutput) => unknown;
  /** Where a log is begun, the first time that the source runs; default "start". */
  readonly from?: "start" | "now";
  /** The storage provider for its positions and dead letters; default "default". */
  readonly storage?: string;
  /** The longest pause between two reads that find nothing; default 500. */
  readonly pollMs?: number;
}

/** An event in the form that a sink writes. Text is written as UTF-8. */
export type EncodedEvent =
  | string
  | Uint8Array
  | {
      readonly data: string | Uint8Array;
      /** Default the stream's key as text. */
      readonly key?: string | undefined;
      readonly headers?: Readonly<Record<string, string>> | undefined;
    };

/** What `addSink` takes. */
export interface SinkOptions<Event> {
  /** Every stream of this namespace is written out. */
  readonly stream: StreamDefinition<Event>;
  /** Null leaves the event out. If it keeps throwing, the event becomes a dead letter of its stream. */
  readonly encode: (
    event: Event,
    about: { readonly key: GrainKey; readonly id: string },
  ) => EncodedEvent | null | PromiseLike<EncodedEvent | null>;
}
