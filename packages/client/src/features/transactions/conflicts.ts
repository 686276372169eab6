import { isThrown, QuernError, SiloUnavailableError, TransactionAbortedError } from "@quern/core/errors";
import { isPassingFault } from "../../calling/calls/index.ts";

/** Whether another attempt may get past the error: it comes of a lock or a passing fault, and not of the work. */
export function isConflict(error: unknown): error is QuernError {
  if (!isThrown(error, QuernError)) return false;
  if (error instanceof TransactionAbortedError) return !("isFinal" in error);
  return error.code === "CALL_TIMEOUT" || error.code === "ACTIVATION_ENDED" || isPassingFault(error);
}

export function aborted(reason: string, cause?: unknown): TransactionAbortedError {
  return new TransactionAbortedError(`The transaction aborted: ${reason}`, cause === undefined ? {} : { cause });
}

/** An abort after which the transaction is not run again. */
export function abortedForGood(reason: string, cause?: unknown): TransactionAbortedError {
  return Object.assign(aborted(reason, cause), { isFinal: true });
}

export const LOST_LOCK =
  "it lost a lock: in a deadlock, by transactionTimeoutMs, or because the grain was deactivated.";

/** A conflict as a trailer carries it: with what `LostSilos` counts, and no cause that might not be sendable. */
export function portableConflict(conflict: QuernError, message: string = conflict.message): QuernError {
  const copy =
    conflict instanceof SiloUnavailableError
      ? Object.assign(new SiloUnavailableError(message), conflict)
      : new TransactionAbortedError(message);
  return Object.assign(copy, { stack: `${copy.name}: ${message}` });
}
