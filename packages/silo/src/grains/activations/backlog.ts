import { type CallMessage, retainCall } from "@quern/client/transport/links";
import { type Environment, heapShareBytes } from "@quern/core/environment";
import { OverloadedError } from "@quern/core/errors";

export interface BacklogLimits {
  readonly maxMailboxLength: number;
  readonly maxQueuedCalls: number;
  readonly maxMailboxBytes?: number | undefined;
  readonly maxQueuedBytes?: number | undefined;
  readonly maxRunningTurns?: number | undefined;
}

const NEARLY_FULL = 0.9;
/** The last part of the silo's bytes is kept for the grains that hold little. */
const OPEN_TO_ALL = 3 / 4;
const LITTLE = 1 / 64;
/** And the very last for small calls, which large ones to many grains would otherwise shut out. */
const OPEN_TO_LARGE = 15 / 16;
const SMALL_CALL_BYTES = 4_096;

/** Refusing must cost less than serving, and most of an error's cost is its stack. */
export function overloaded(message: string): OverloadedError {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  const error = new OverloadedError(`${message} The call did not run: retry after a pause.`, {
    outcome: "not-executed",
  });
  Error.stackTraceLimit = stackTraceLimit;
  return error;
}

/** What a silo holds for the calls that it has taken, and whether it can take another. A limit refuses once it is reached. */
export class Backlog {
  /** Those that wait, anywhere in the silo. */
  calls = 0;
  /** Of waiting and running calls, open streaming calls, and replies that wait for the lease. */
  bytes = 0;
  readonly maxCalls: number;
  readonly maxBytes: number;
  readonly #maxMailboxLength: number;
  readonly #maxMailboxBytes: number;
  readonly #maxRunningTurns: number;
  /** Two or three calls of more than this would strain the heap. */
  readonly #largeCallBytes: number;
  readonly #hugeCallBytes: number;

  constructor(limits: BacklogLimits, environment: Environment) {
    this.maxCalls = limits.maxQueuedCalls;
    this.maxBytes = limits.maxQueuedBytes ?? heapShareBytes(environment, 1 / 4);
    this.#maxMailboxLength = limits.maxMailboxLength;
    this.#maxMailboxBytes = limits.maxMailboxBytes ?? Math.ceil(this.maxBytes / 4);
    this.#maxRunningTurns = limits.maxRunningTurns ?? limits.maxMailboxLength;
    this.#largeCallBytes = Math.ceil(this.maxBytes * (1 - OPEN_TO_ALL));
    this.#hugeCallBytes = heapShareBytes(environment, 1 / 16);
  }

  get isNearlyFull(): boolean {
    return this.calls >= NEARLY_FULL * this.maxCalls || this.bytes >= NEARLY_FULL * this.maxBytes;
  }

  /** What a call counts for. A large one leaves room for the other grains, and a huge one for their small calls. */
  weigh(call: CallMessage): number {
    const bytes = retainCall(call);
    if (bytes <= this.#largeCallBytes) return bytes;
    return bytes > this.#hugeCallBytes
      ? Math.min(bytes, Math.ceil(this.maxBytes * OPEN_TO_LARGE))
      : this.#largeCallBytes;
  }

  /** Whether streaming calls that hold so many bytes may make items early. That alone must not get calls refused. */
  mayReadAhead(bytes: number): boolean {
    return 2 * bytes < this.#maxMailboxBytes && 2 * this.bytes < this.maxBytes;
  }

  /** The error for one more call to a queue of that size, if it must be refused. */
  refusalToQueue(length: number, bytes: number): OverloadedError | undefined {
    if (length >= this.#maxMailboxLength)
      return overloaded(`${length} calls are waiting for this grain (limits.maxMailboxLength).`);
    if (this.calls >= this.maxCalls)
      return overloaded(`${this.calls} calls are waiting in this silo (limits.maxQueuedCalls).`);
    return this.refusalToHold(bytes);
  }

  /** The same for a call of that size to a grain that runs nothing. */
  refusalToStart(callBytes: number): OverloadedError | undefined {
    return this.#refusalPast(callBytes <= SMALL_CALL_BYTES ? 1 : OPEN_TO_LARGE);
  }

  /** The same for one more turn beside those that a grain runs. */
  refusalToRun(turns: number, bytes: number): OverloadedError | undefined {
    if (turns < this.#maxRunningTurns) return this.refusalToHold(bytes);
    return overloaded(`${turns} turns of this grain are running (limits.maxRunningTurns).`);
  }

  /** The same for a grain whose calls already hold so many bytes. */
  refusalToHold(bytes: number): OverloadedError | undefined {
    if (bytes >= this.#maxMailboxBytes)
      return overloaded(`This grain's calls hold ${bytes} bytes (limits.maxMailboxBytes).`);
    return this.#refusalPast(bytes < LITTLE * this.maxBytes ? 1 : OPEN_TO_ALL);
  }

  #refusalPast(share: number): OverloadedError | undefined {
    if (this.bytes < share * this.maxBytes) return undefined;
    return overloaded(`The calls in this silo hold ${this.bytes} bytes (limits.maxQueuedBytes).`);
  }
}
