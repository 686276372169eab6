import type { TransactionId } from "./transaction-id.ts";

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

/** In one request. */
export const MAX_RECEIPTS = 10_000;

/** "check" and "withdraw" are aborts, and a silo of the first release takes them for plain ones. */
export type Ending = "commit" | "abort" | "check" | "withdraw";

export interface EndRequest {
  readonly transaction: TransactionId;
  readonly receipts: readonly Receipt[];
  readonly ending: Ending;
}

export type PackedEndRequest = [
  transaction: TransactionId,
  receipts: readonly Receipt[],
  commits: boolean,
  kindOfAbort?: "check" | "withdraw",
];

export function packEndRequest({ transaction, receipts, ending }: EndRequest): PackedEndRequest {
  if (ending === "commit" || ending === "abort") return [transaction, receipts, ending === "commit"];
  return [transaction, receipts, false, ending];
}

/** It checks nothing: the silo does. */
export function unpackEndRequest([transaction, receipts, commits, kindOfAbort]: PackedEndRequest): EndRequest {
  return { transaction, receipts, ending: commits ? "commit" : (kindOfAbort ?? "abort") };
}
