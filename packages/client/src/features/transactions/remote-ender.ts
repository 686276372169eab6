import { inScope } from "@quern/core/calls";
import { describeMethod } from "@quern/core/contracts";
import { messageOf, QuernError, TransactionAbortedError, TransactionInDoubtError } from "@quern/core/errors";
import type { Caller } from "../../calling/calls/index.ts";
import { packEndRequest, type Receipt } from "./end-request.ts";
import type { TransactionEnder } from "./run-transaction.ts";
import type { TransactionId } from "./transaction-scope.ts";

/** The runtime's stateless grain that ends a client's transactions. */
export const TRANSACTION_GRAIN = "$transaction";

const END = describeMethod(TRANSACTION_GRAIN, "end", 0, {});

export function remoteEnder(caller: Caller): TransactionEnder<Receipt> {
  const end = async (transaction: TransactionId, receipts: readonly Receipt[], commits: boolean): Promise<unknown> =>
    receipts.length > 0 &&
    inScope(undefined, () =>
      caller.call({ encodedKey: "any", options: undefined }, END, packEndRequest({ transaction, receipts, commits })),
    );
  const abort = (transaction: TransactionId, receipts: readonly Receipt[]): Promise<void> =>
    end(transaction, receipts, false).then(
      () => {},
      () => {},
    );
  return {
    abort,
    async commit(transaction, receipts) {
      try {
        await end(transaction, receipts, true);
      } catch (cause) {
        if (cause instanceof TransactionAbortedError || cause instanceof TransactionInDoubtError) throw cause;
        if (cause instanceof QuernError && cause.outcome === "not-executed") {
          void abort(transaction, receipts);
          throw new TransactionAbortedError(`The transaction aborted: ${cause.message}`, { cause });
        }
        const message = `The transaction may or may not have committed: ${messageOf(cause)}`;
        throw new TransactionInDoubtError(message, { cause, outcome: "unknown" });
      }
    },
  };
}
