import type { Ambient, InterceptedCall } from "@quern/core/calls";
import { messageOf, TransactionAbortedError } from "@quern/core/errors";

/** Travels with each call of a transaction. In a conflict, the one that began first wins. */
export interface TransactionId {
  readonly id: string;
  readonly beganAt: number;
}

/** The reply to a call in a transaction: how it ended, and what it touched. */
interface TrailedReply<Touch> {
  readonly hasSucceeded: boolean;
  /** The result, or the error. */
  readonly outcome: unknown;
  readonly trailer: Trailer<Touch> | undefined;
}

export interface Trailer<Touch> {
  readonly touched: readonly Touch[];
  /** Why the transaction must not commit. */
  readonly doom: string | undefined;
}

function unpackReply<Touch>(reply: unknown): TrailedReply<Touch> {
  const [hasSucceeded, outcome, trailer] = reply as [boolean, unknown, Trailer<Touch> | undefined];
  return { hasSucceeded, outcome, trailer };
}

const TRAVELS_TO = new Set<unknown>(["join", "createOrJoin", "supported", "notAllowed"]);

/** One function's part in a transaction. It passes the transaction on to its calls, and gathers what they touched. */
export class TransactionScope<Touch> implements Ambient {
  readonly isRetriedWhole = true;
  readonly transaction: TransactionId;
  /** What made it unable to commit. */
  cause: unknown;
  readonly #release: (touched: readonly Touch[]) => void;
  readonly #touched: Touch[] = [];
  #doom: string | undefined;
  #unfinished = 0;
  #isClosed = false;

  /** `release` gets what work touched that ended too late to be part of the transaction. */
  constructor(transaction: TransactionId, release: (touched: readonly Touch[]) => void) {
    this.transaction = transaction;
    this.#release = release;
  }

  readonly intercept = (call: InterceptedCall, next: () => Promise<unknown>): Promise<unknown> => {
    if (!TRAVELS_TO.has(call.descriptor.options.transaction)) return next();
    call.headers = { ...call.headers, transaction: { ...this.transaction } };
    return this.track(async () => {
      const { hasSucceeded, outcome, trailer } = unpackReply<Touch>(await next());
      if (trailer !== undefined) this.touch(trailer.touched);
      this.#doom ??= hasSucceeded ? trailer?.doom : undefined;
      if (hasSucceeded) return outcome;
      throw outcome;
    });
  };

  /** Work that fails may have been done in part, so it dooms the transaction even if its error is caught. */
  track<Result>(work: () => Promise<Result>): Promise<Result> {
    const tracked = this.#track(work);
    // Work that nobody awaits aborts the transaction, and must not end the process as well.
    tracked.catch(() => {});
    return tracked;
  }

  touch(touched: readonly Touch[]): void {
    if (this.#isClosed) this.#release(touched);
    else this.#touched.push(...touched);
  }

  close(): Trailer<Touch> {
    this.#isClosed = true;
    const unawaited = "a call or update in it was not awaited. Await each one before the function returns.";
    return { touched: this.#touched, doom: this.#doom ?? (this.#unfinished > 0 ? unawaited : undefined) };
  }

  async #track<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.#isClosed)
      throw new TransactionAbortedError("The transaction has already ended.", { outcome: "not-executed" });
    this.#unfinished++;
    try {
      return await work();
    } catch (error) {
      this.cause ??= error;
      this.#doom ??= `a step of it failed: ${messageOf(error)}`;
      throw error;
    } finally {
      this.#unfinished--;
    }
  }
}
