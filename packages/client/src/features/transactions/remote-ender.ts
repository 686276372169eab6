import { inScope } from "@quern/core/calls";
import { describeMethod } from "@quern/core/contracts";
import { messageOf, QuernError, TransactionAbortedError, TransactionInDoubtError } from "@quern/core/errors";
import type { Caller } from "../../calling/calls/index.ts";
import type { TransactionEnder } from "./attempt.ts";
import { aborted, abortedForGood } from "./conflicts.ts";
import { type Ending, MAX_RECEIPTS, packEndRequest, type Receipt } from "./end-request.ts";
import type { TransactionId } from "./transaction-id.ts";

/** The runtime's stateless grain that ends a client's transactions. */
export const TRANSACTION_GRAIN = "$transaction";

const END = describeMethod(TRANSACTION_GRAIN, "end", 0, {});

export function remoteEnder(caller: Caller): TransactionEnder<Receipt> {
  const end = async (transaction: TransactionId, receipts: readonly Receipt[], ending: Ending): Promise<unknown> =>
    receipts.length === 0 ||
    inScope(undefined, () =>
      caller.call({ encodedKey: "any", options: undefined }, END, packEndRequest({ transaction, receipts, ending })),
    );
  const endQuietly = (transaction: TransactionId, receipts: readonly Receipt[], ending: Ending): Promise<unknown> =>
    end(transaction, receipts, ending).catch(() => false);
  const abort = async (transaction: TransactionId, receipts: readonly Receipt[]): Promise<void> => {
    for (let at = 0; at < receipts.length; at += MAX_RECEIPTS)
      await endQuietly(transaction, receipts.slice(at, at + MAX_RECEIPTS), "abort");
  };
  const refuseTooMany = async (transaction: TransactionId, receipts: readonly Receipt[]): Promise<never> => {
    await abort(transaction, receipts);
    throw abortedForGood(
      `it made ${receipts.length} calls, and a client's may make ${MAX_RECEIPTS}. Split it, or run it in a grain.`,
    );
  };
  return {
    abort,
    withdraw: async (transaction, receipts) => void (await endQuietly(transaction, receipts, "withdraw")),
    async abortAndCheck(transaction, receipts) {
      if (receipts.length > MAX_RECEIPTS) return refuseTooMany(transaction, receipts);
      // A silo of the first release checks nothing, and gives undefined.
      return (await endQuietly(transaction, receipts, "check")) !== false;
    },
    async commit(transaction, receipts) {
      if (receipts.length > MAX_RECEIPTS) return refuseTooMany(transaction, receipts);
      try {
        await end(transaction, receipts, "commit");
      } catch (cause) {
        if (cause instanceof TransactionAbortedError || cause instanceof TransactionInDoubtError) throw cause;
        if (cause instanceof QuernError && cause.outcome === "not-executed") {
          void abort(transaction, receipts);
          throw aborted(cause.message, cause);
        }
        const message = `The transaction may or may not have committed: ${messageOf(cause)}`;
        throw new TransactionInDoubtError(message, { cause, outcome: "unknown" });
      }
    },
  };
}
