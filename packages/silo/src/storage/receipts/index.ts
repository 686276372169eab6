export type { Attempt, Verdict } from "./attempt.ts";
export { keyOfMessage, packSequence, type Sequence, senderTo, unpackSequence } from "./identity.ts";
export { isSweepDue, sweepKeys } from "./key-sweep.ts";
export { Ledger, type LedgerNeeds } from "./ledger.ts";
export type { ReceiptSection } from "./receipt.ts";
export { type Request, Requests } from "./requests.ts";
export type { KeyLimits } from "./retention.ts";
