/** What is known of a failed call: it never started, or it may have run in whole or in part. */
export type Outcome = "not-executed" | "unknown";

export interface QuernErrorOptions {
  readonly cause?: unknown;
  readonly outcome?: Outcome;
}

/** The base of every error that the runtime raises. */
export class QuernError extends Error {
  override name = "QuernError";
  /** Stable across releases, unlike the message. */
  readonly code: string = "QUERN_ERROR";
  /** Set when the error ended a call. Only "not-executed" makes a retry safe for any method. */
  declare outcome?: Outcome;

  constructor(message: string, options: QuernErrorOptions = {}) {
    super(message, "cause" in options ? { cause: options.cause } : undefined);
    if (options.outcome !== undefined) this.outcome = options.outcome;
  }
}

/** `instanceof` for something that was thrown, which may be a proxy that throws in turn. */
export function isThrown<T>(thrown: unknown, Class: abstract new (...args: never[]) => T): thrown is T {
  try {
    return thrown instanceof Class;
  } catch {
    return false;
  }
}

/** The message of anything that was thrown. */
export function messageOf(thrown: unknown): string {
  try {
    if (thrown instanceof AggregateError && thrown.message === "") return thrown.errors.map(messageOf).join("; ");
    const message: unknown = thrown instanceof Error ? thrown.message : thrown;
    return String(message);
  } catch {
    return "a value that is not an error";
  }
}
