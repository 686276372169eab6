import type { TransactionId } from "./transaction-scope.ts";

// What a client sends to a silo to end its transaction. This is a wire format.

/** Stands for what one call of a client touched. The silo keeps the list, so a client cannot commit half a call. */
export type Receipt = readonly [siloId: string, id: string];

/** Which silo keeps a receipt's list, and under what id. */
interface ReceiptAddress {
  readonly siloId: string;
  readonly id: string;
}

export function packReceipt({ siloId, id }: ReceiptAddress): Receipt {
  return [siloId, id];
}

export function unpackReceipt([siloId, id]: Receipt): ReceiptAddress {
  return { siloId, id };
}

export interface EndRequest {
  readonly transaction: TransactionId;
  readonly receipts: readonly Receipt[];
  readonly commits: boolean;
}

export type PackedEndRequest = [transaction: TransactionId, receipts: readonly Receipt[], commits: boolean];

export function packEndRequest({ transaction, receipts, commits }: EndRequest): PackedEndRequest {
  return [transaction, receipts, commits];
}

/** It checks nothing: the silo does. */
export function unpackEndRequest([transaction, receipts, commits]: PackedEndRequest): EndRequest {
  return { transaction, receipts, commits };
}
