export {
  type EndRequest,
  type PackedEndRequest,
  packReceipt,
  type Receipt,
  unpackEndRequest,
  unpackReceipt,
} from "./end-request.ts";
export { remoteEnder, TRANSACTION_GRAIN } from "./remote-ender.ts";
export { attemptTransaction, runTransaction, type TransactionEnder } from "./run-transaction.ts";
export { type Trailer, type TransactionId, TransactionScope } from "./transaction-scope.ts";
