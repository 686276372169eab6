import type { InterceptedCall } from "@quern/core/calls";
import { type Deferred, deferred } from "@quern/core/environment";
import { messageOf, type QuernError, SiloUnavailableError, TransactionAbortedError } from "@quern/core/errors";
import { aborted, isConflict, LOST_LOCK } from "./conflicts.ts";
import { Enclosure } from "./enclosure.ts";
import { HeldLocks } from "./held-locks.ts";
import { type Trailer, unpackReply } from "./trailer.ts";
import type { TransactionId } from "./transaction-id.ts";

const TRAVELS_TO = new Set<unknown>(["join", "createOrJoin", "supported", "notAllowed"]);

/** One function's part in a transaction. It passes the transaction on to its calls, and gathers what they touched. */
export class TransactionScope<Touch> extends Enclosure {
  readonly isRetriedWhole = true;
  isOpen = true;
  /** It has used a state, or made a call that joins. */
  hasTakenSteps = false;
  /** What made it unable to commit. */
  cause: unknown;
  readonly #release: (touched: readonly Touch[]) => void;
  readonly #touched: Touch[] = [];
  readonly #locks = new HeldLocks();
  #doom: string | undefined;
  #conflict: QuernError | undefined;
  #unfinishedSteps = 0;
  /** Calls that did not join, and inner transactions. */
  #unfinishedOthers = 0;
  #idle: Deferred<void> | undefined;

  /** `release` gets what work touched that ended too late to be part of the transaction. */
  constructor(transaction: TransactionId, release: (touched: readonly Touch[]) => void) {
    super(transaction);
    this.#release = release;
  }

  get hasWritten(): boolean {
    return this.#locks.hasWritten;
  }

  /** Work that fails may have been done in part, so it dooms the transaction even if its error is caught. */
  track<Result>(work: () => Promise<Result>): Promise<Result> {
    const tracked = this.#track(work);
    // Work that nobody awaits aborts the transaction, and must not end the process as well.
    tracked.catch(() => {});
    return tracked;
  }

  /** Throws if the work was done under a fresh lock, so that nothing goes on with what it gave. */
  touch(trailer: Pick<Trailer<Touch>, "touched" | "holds" | "wrote">): void {
    if (!this.isOpen) this.#release(trailer.touched);
    else for (const touch of trailer.touched) this.#touched.push(touch);
    if (!this.#locks.add(trailer)) throw aborted(LOST_LOCK);
  }

  noteFailure(error: unknown): void {
    this.cause ??= error;
    this.#doom ??= `a step of it failed: ${messageOf(error)}`;
    if (isConflict(error)) this.noteConflict(error);
  }

  /** A lost silo counts first, since it limits the attempts. */
  noteConflict(conflict: QuernError): void {
    if (this.#conflict === undefined || conflict instanceof SiloUnavailableError) this.#conflict = conflict;
  }

  close(): Trailer<Touch> {
    this.isOpen = false;
    const { unanswered } = this;
    const unawaited = "a call or update in it was not awaited. Await each one before the function returns.";
    return {
      touched: this.#touched,
      doom: this.#doom ?? (this.#unfinishedSteps > 0 ? unawaited : undefined),
      ...(this.#conflict && { conflict: this.#conflict }),
      ...(this.hasInnerCommit && { hasInnerCommit: true }),
      ...(unanswered.length > 0 && { unanswered }),
    };
  }

  /** Resolves once what it began has ended. Only then is it known whether an inner transaction has committed. */
  async idle(): Promise<void> {
    if (this.#unfinishedSteps + this.#unfinishedOthers > 0) await (this.#idle ??= deferred()).promise;
  }

  override runInner<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.#watch(() => super.runInner(work));
  }

  protected override enclose(call: () => Promise<unknown>, isInner: boolean): Promise<unknown> {
    return isInner ? this.runInner(call) : this.#watch(call);
  }

  protected override send(call: InterceptedCall, next: () => Promise<unknown>): Promise<unknown> {
    if (!TRAVELS_TO.has(call.descriptor.options.transaction)) return super.send(call, next);
    call.headers = { ...call.headers, transaction: this.headerFor(call.descriptor) };
    return this.track(async () => {
      const reply = await this.awaitReply(call.descriptor, next);
      const { hasSucceeded, outcome, trailer } = unpackReply<Trailer<Touch>>(reply);
      this.noteUnanswered(trailer?.unanswered);
      if (trailer?.hasInnerCommit) this.noteInnerCommit();
      if (trailer?.conflict !== undefined) this.noteConflict(trailer.conflict);
      if (trailer !== undefined) this.touch(trailer);
      this.#doom ??= hasSucceeded ? trailer?.doom : undefined;
      if (hasSucceeded) return outcome;
      throw outcome;
    });
  }

  async #track<Result>(work: () => Promise<Result>): Promise<Result> {
    if (!this.isOpen)
      throw new TransactionAbortedError("The transaction has already ended.", { outcome: "not-executed" });
    this.hasTakenSteps = true;
    this.#unfinishedSteps++;
    try {
      return await work();
    } catch (error) {
      this.noteFailure(error);
      throw error;
    } finally {
      if (--this.#unfinishedSteps + this.#unfinishedOthers === 0) this.#idle?.resolve();
    }
  }

  async #watch<Result>(work: () => Promise<Result>): Promise<Result> {
    this.#unfinishedOthers++;
    try {
      return await work();
    } finally {
      if (--this.#unfinishedOthers + this.#unfinishedSteps === 0) this.#idle?.resolve();
    }
  }
}
