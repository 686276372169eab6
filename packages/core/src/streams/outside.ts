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
