/** A provider's streams hash to this many logs, unless `streams.logs` gave it more. Part of the stored format. */
export const STREAM_PARTITIONS = 16;

/** One partition of one provider's streams. */
export interface LogAddress {
  readonly serviceId: string;
  readonly provider: string;
  readonly partition: number;
}

/** Positions are whole numbers from 0 that rise, perhaps with gaps. */
export interface LogBounds {
  /** Entries before this have been trimmed. */
  readonly first: number;
  /** No entry has this position or a later one. */
  readonly next: number;
}

/** Some entries of a log, and where to read on. */
export interface LogPage {
  readonly entries: readonly { readonly position: number; readonly data: Uint8Array }[];
  /** Where the next read begins. It equals `from` only if nothing more is there. */
  readonly next: number;
}

/** Keeps the logs behind streams. An entry is a batch of events, which only silos interpret. */
export interface StreamStore {
  /**
   * False for a queue. It has no positions of its own: `read` takes what has come and numbers it from `from`, `trim`
   * acknowledges what this process has read, and what is not acknowledged comes again, in any order.
   */
  readonly keepsHistory: boolean;
  readonly maxEntryBytes: number;
  bounds(log: LogAddress): Promise<LogBounds>;
  /**
   * Appends durably, and gives the position; a queue gives -1. If the log does not end at `expectedNext`, it may give
   * undefined and store nothing. An entry must never become readable before one with a lower position.
   */
  append(log: LogAddress, expectedNext: number, data: Uint8Array): Promise<number | undefined>;
  /** At most `limit` entries, from that position on. */
  read(log: LogAddress, from: number, limit: number): Promise<LogPage>;
  /** Entries before that position are no longer needed. */
  trim(log: LogAddress, before: number): Promise<void>;
}
