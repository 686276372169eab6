export type { TransactionEnder } from "./attempt.ts";
export { aborted, abortedForGood, LOST_LOCK, portableConflict } from "./conflicts.ts";
export { encloseTurn } from "./enclosure.ts";
export {
  type EndRequest,
  MAX_RECEIPTS,
  type PackedEndRequest,
  packReceipt,
  type Receipt,
  unpackEndRequest,
  unpackReceipt,
} from "./end-request.ts";
export { remoteEnder, TRANSACTION_GRAIN } from "./remote-ender.ts";
export { attemptTransaction, runTransaction } from "./run-transaction.ts";
export { packHolds, type Trailer } from "./trailer.ts";
export { homeMarkOf, readTransactionId, type TransactionId } from "./transaction-id.ts";
export { TransactionScope } from "./transaction-scope.ts";
