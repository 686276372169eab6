import { type Ambient, currentScope, type InterceptedCall } from "@quern/core/calls";
import type { Wire } from "@quern/core/codec";
import type { Method } from "@quern/core/contracts";
import { isThrown, QuernError, TransactionAbortedError, TransactionInDoubtError } from "@quern/core/errors";
import { withOutcome } from "../../calling/calls/index.ts";
import { isConflict } from "./conflicts.ts";
import { type EnclosedTrailer, unpackReply } from "./trailer.ts";
import { readTransactionId, type TransactionId } from "./transaction-id.ts";
import { isReplyLost, type MethodMark, markOf, Unanswered } from "./unanswered.ts";

/** Whether the caller waits for code of the application's, which may start a transaction. */
function mayNest({ grainType, name, options }: Method): boolean {
  return !options.oneWay && !options.streaming && !grainType.startsWith("$") && !name.startsWith("$");
}

/** For the failure of a method that starts its own transaction. */
function leavesDoubt(error: unknown): boolean {
  if (!isThrown(error, QuernError) || error.outcome === "not-executed") return false;
  if (error instanceof TransactionAbortedError) return false;
  return error instanceof TransactionInDoubtError || error.code === "CALL_CANCELLED" || isConflict(error);
}

/**
 * Code that a transaction waits for, whether it has joined or not. A transaction that starts here is an inner one: it
 * must not wait for the outer one's locks, and once it has committed, running the outer one again would repeat it.
 */
export abstract class Enclosure implements Ambient {
  readonly transaction: TransactionId;
  readonly #unanswered = new Unanswered();
  #hasInnerCommit = false;
  #runningInner = 0;

  constructor(transaction: TransactionId) {
    this.transaction = transaction;
  }

  /** The one that the running code is in. */
  static current(): Enclosure | undefined {
    const ambient = currentScope()?.ambient;
    return ambient instanceof Enclosure && ambient.isOpen ? ambient : undefined;
  }

  /** False once the transaction no longer waits for this code. */
  abstract readonly isOpen: boolean;

  /** An inner transaction has changed something, or still may. */
  get hasInnerCommit(): boolean {
    return this.#hasInnerCommit || this.#runningInner > 0;
  }

  get unanswered(): MethodMark[] {
    return this.#unanswered.marks;
  }

  readonly intercept = (call: InterceptedCall, next: () => Promise<unknown>): Promise<unknown> => this.send(call, next);

  noteInnerCommit(): void {
    this.#hasInnerCommit = true;
    this.onInnerChange();
  }

  noteUnanswered(marks: readonly MethodMark[] = []): void {
    for (const mark of marks) this.#unanswered.add(mark);
    if (marks.length > 0) this.onInnerChange();
  }

  async runInner<Result>(work: () => Promise<Result>): Promise<Result> {
    this.#runningInner++;
    this.onInnerChange();
    try {
      return await work();
    } finally {
      this.#runningInner--;
      this.onInnerChange();
    }
  }

  protected onInnerChange(): void {}

  /** Sends a call that does not join the transaction. */
  protected send(call: InterceptedCall, next: () => Promise<unknown>): Promise<unknown> {
    if (!this.isOpen || !mayNest(call.descriptor)) return next();
    call.headers = { ...call.headers, within: this.headerFor(call.descriptor) };
    const { transaction: mode, readOnly } = call.descriptor.options;
    const startsOwn = !readOnly && (mode === "create" || mode === "createOrJoin");
    return this.enclose(async () => {
      try {
        return this.#unwrap(await this.awaitReply(call.descriptor, next));
      } catch (error) {
        if (startsOwn && leavesDoubt(error)) this.noteInnerCommit();
        throw error;
      }
    }, startsOwn);
  }

  protected headerFor(method: Method): Wire {
    const { transaction } = this;
    return { ...transaction, ...(transaction.unanswered?.includes(markOf(method)) && { mayRepeat: true }) };
  }

  protected async awaitReply(method: Method, next: () => Promise<unknown>): Promise<unknown> {
    const mark = markOf(method);
    let isLost = false;
    this.noteUnanswered([mark]);
    try {
      return await next();
    } catch (error) {
      isLost = isReplyLost(error);
      throw error;
    } finally {
      if (!isLost) this.#unanswered.answer(mark);
      this.onInnerChange();
    }
  }

  /** Runs a call that may have an inner transaction, or is known to be one. */
  protected enclose(call: () => Promise<unknown>, isInner: boolean): Promise<unknown> {
    return isInner ? this.runInner(call) : call();
  }

  /** No result is taken for a trailer, since the application never sees a transaction's id. */
  #unwrap(reply: unknown): unknown {
    if (!Array.isArray(reply) || reply.length !== 3) return reply;
    const { hasSucceeded, outcome, trailer } = unpackReply<EnclosedTrailer | null>(reply);
    if ((trailer?.committedWithin ?? trailer?.calledWithin) !== this.transaction.id) return reply;
    if (trailer?.committedWithin !== undefined) this.noteInnerCommit();
    this.noteUnanswered(trailer?.unanswered);
    if (hasSucceeded) return outcome;
    // The error may tell of a further call that did not run, and this one did.
    throw withOutcome(outcome, true);
  }
}

interface EnclosedTurn {
  readonly isRunning: boolean;
  trailer: Wire;
}

class TurnEnclosure extends Enclosure {
  readonly #turn: EnclosedTurn;

  constructor(transaction: TransactionId, turn: EnclosedTurn) {
    super(transaction);
    this.#turn = turn;
  }

  get isOpen(): boolean {
    return this.#turn.isRunning;
  }

  protected override onInnerChange(): void {
    if (!this.isOpen) return;
    const { unanswered, transaction } = this;
    if (this.hasInnerCommit) this.#turn.trailer = { committedWithin: transaction.id } satisfies EnclosedTrailer;
    else if (unanswered.length === 0) this.#turn.trailer = undefined;
    else this.#turn.trailer = { calledWithin: transaction.id, unanswered } satisfies EnclosedTrailer;
  }
}

/** For a turn whose call was made in a transaction, and did not join it. */
export function encloseTurn(turn: EnclosedTurn, header: unknown): Ambient | undefined {
  const transaction = readTransactionId(header);
  return transaction && new TurnEnclosure(transaction, turn);
}
