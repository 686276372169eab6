import { deriveScope, inScope } from "@quern/core/calls";
import { backOffMs, type Clock, type Random, sleep } from "@quern/core/environment";
import { QuernError, TransactionAbortedError } from "@quern/core/errors";
import { integerOption, optionsObject, parseOptions } from "@quern/core/option-parsing";
import type { TransactionOptions } from "@quern/core/transactions";
import * as v from "valibot";
import { isPassingFault, LostSilos } from "../../calling/calls/index.ts";
import { type TransactionId, TransactionScope } from "./transaction-scope.ts";

/** Ends transactions: a silo by the protocol, a client by asking a silo. */
export interface TransactionEnder<Touch> {
  /** Rejects with `TransactionAbortedError` or `TransactionInDoubtError`. */
  commit(transaction: TransactionId, touched: readonly Touch[]): Promise<void>;
  /** Never rejects: a lock that it cannot release expires. */
  abort(transaction: TransactionId, touched: readonly Touch[]): Promise<void>;
}

const transactionOptions = optionsObject({ maxAttempts: v.optional(integerOption(1, 1_000), 10) });

/** Runs `work` once as a transaction. What it throws aborts the transaction, and comes out as it is. */
export async function attemptTransaction<Touch, Result>(
  ender: TransactionEnder<Touch>,
  transaction: TransactionId,
  work: () => Result,
): Promise<Awaited<Result>> {
  const ambient = new TransactionScope<Touch>(transaction, (late) => void ender.abort(transaction, late));
  let result: Awaited<Result>;
  try {
    result = await inScope(deriveScope({ ambient }), work);
  } catch (error) {
    await ender.abort(transaction, ambient.close().touched);
    const isLost = error instanceof QuernError && ["CALL_TIMEOUT", "ACTIVATION_ENDED"].includes(error.code);
    if (!isLost && !isPassingFault(error)) throw error;
    // However unknown that call's outcome is, the transaction's is certain.
    throw new TransactionAbortedError(`The transaction aborted: ${(error as Error).message}`, { cause: error });
  }
  const { touched, doom } = ambient.close();
  if (doom === undefined) await ender.commit(transaction, touched);
  else {
    await ender.abort(transaction, touched);
    const error = new TransactionAbortedError(`The transaction aborted: ${doom}`, { cause: ambient.cause });
    const mayPass = ambient.cause instanceof TransactionAbortedError || isPassingFault(ambient.cause);
    throw mayPass ? error : Object.assign(error, { isFinal: true });
  }
  return result;
}

/** Runs `work` until it commits. Every attempt keeps the first one's age, so that in the end it wins its conflicts. */
export async function runTransaction<Touch, Result>(
  { clock, random }: { readonly clock: Clock; readonly random: Random },
  ender: TransactionEnder<Touch>,
  work: () => Result,
  options: TransactionOptions = {},
): Promise<Awaited<Result>> {
  const { maxAttempts } = parseOptions("transaction", transactionOptions, options);
  const beganAt = clock.wallTime();
  const lostSilos = new LostSilos();
  for (let attempt = 1; ; attempt++) {
    try {
      return await attemptTransaction(ender, { id: random.id(), beganAt }, work);
    } catch (error) {
      if (!(error instanceof TransactionAbortedError) || "isFinal" in error || attempt >= maxAttempts) throw error;
      if (lostSilos.areTooManyWith(error.cause)) throw error;
      await sleep(clock, backOffMs(random, attempt - 1, 4, 1_000));
    }
  }
}
