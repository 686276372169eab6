import { deriveScope, inScope } from "@quern/core/calls";
import { TransactionAbortedError } from "@quern/core/errors";
import { aborted, abortedForGood, isConflict, LOST_LOCK } from "./conflicts.ts";
import type { Enclosure } from "./enclosure.ts";
import type { Trailer } from "./trailer.ts";
import { innerId, type TransactionId } from "./transaction-id.ts";
import { TransactionScope } from "./transaction-scope.ts";
import type { MethodMark } from "./unanswered.ts";

/** Ends transactions: a silo by the protocol, a client by asking a silo. */
export interface TransactionEnder<Touch> {
  /** Ends the ids of its transactions. Only a silo has one. */
  readonly homeMark?: string | undefined;
  /** Rejects with `TransactionAbortedError` or `TransactionInDoubtError`. */
  commit(transaction: TransactionId, touched: readonly Touch[]): Promise<void>;
  /** Never rejects: a lock that it cannot release expires. */
  abort(transaction: TransactionId, touched: readonly Touch[]): Promise<void>;
  /** Aborts, and gives true if every lock was held until now. What the transaction read was then consistent. */
  abortAndCheck(transaction: TransactionId, touched: readonly Touch[]): Promise<boolean>;
  /** Takes back work that ended too late. A lock that other work shares stays, since it may yet be checked. */
  withdraw(transaction: TransactionId, touched: readonly Touch[]): Promise<void>;
}

const INNER_COMMIT = "It is not run again, because a transaction inside it has committed, or may have.";
const MAY_REPEAT =
  "it may have committed in an earlier attempt of its outer transaction, which had no reply from the call that it " +
  "is in. Read to find out, before you run the outer one again.";

/** One run of a function as a transaction. */
export class Attempt<Touch> {
  readonly #ender: TransactionEnder<Touch>;
  readonly #outer: Enclosure | undefined;
  readonly #transaction: TransactionId;
  readonly #scope: TransactionScope<Touch>;

  constructor(ender: TransactionEnder<Touch>, own: TransactionId, outer: Enclosure | undefined) {
    const transaction = outer?.isOpen ? innerId(own, outer.transaction) : own;
    this.#ender = ender;
    this.#outer = outer;
    this.#transaction = transaction;
    this.#scope = new TransactionScope(transaction, (late) => void ender.withdraw(transaction, late));
  }

  /** What a further attempt must know, once this one has ended. */
  get unanswered(): MethodMark[] {
    return this.#scope.unanswered;
  }

  /** What `work` throws aborts the transaction. It comes out as it is, unless a conflict may have caused it. */
  async run<Result>(work: () => Result): Promise<Awaited<Result>> {
    const ambient = this.#scope;
    try {
      let result: Awaited<Result>;
      try {
        result = await inScope(deriveScope({ ambient }), work);
      } catch (error) {
        if (isConflict(error)) ambient.noteConflict(error);
        throw await this.#giveUp(ambient.close(), error);
      }
      const trailer = ambient.close();
      if (trailer.doom !== undefined) throw await this.#giveUp(trailer, abortedForGood(trailer.doom, ambient.cause));
      if (this.#transaction.mayRepeat && ambient.hasWritten)
        throw await this.#giveUp(trailer, abortedForGood(MAY_REPEAT));
      await this.#commit(trailer.touched);
      return result;
    } catch (error) {
      throw isConflict(error) ? await this.#checkMayRepeat(error) : error;
    } finally {
      if (ambient.hasInnerCommit) this.#outer?.noteInnerCommit();
      this.#outer?.noteUnanswered(this.unanswered);
    }
  }

  async #commit(touched: readonly Touch[]): Promise<void> {
    let mayHaveCommitted = this.#scope.hasWritten;
    try {
      await this.#ender.commit(this.#transaction, touched);
    } catch (error) {
      mayHaveCommitted &&= !(error instanceof TransactionAbortedError);
      throw error;
    } finally {
      if (mayHaveCommitted) this.#outer?.noteInnerCommit();
    }
  }

  /** Aborts, and gives what the caller is to get: `error` only if the transaction could have met it running alone. */
  async #giveUp({ touched, conflict }: Trailer<Touch>, error: unknown): Promise<unknown> {
    if (conflict === undefined) {
      return (await this.#ender.abortAndCheck(this.#transaction, touched)) ? error : aborted(LOST_LOCK);
    }
    await this.#ender.abort(this.#transaction, touched);
    // However unknown a failed call's outcome is, the transaction's is certain.
    return conflict instanceof TransactionAbortedError ? conflict : aborted(conflict.message, conflict);
  }

  async #checkMayRepeat(error: Error): Promise<Error> {
    await this.#scope.idle();
    if (!this.#scope.hasInnerCommit) return error;
    return Object.assign(new TransactionAbortedError(`${error.message} ${INNER_COMMIT}`, { cause: error }), {
      isFinal: true,
    });
  }
}
