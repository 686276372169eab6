import type { TransactionId } from "@quern/client/features/transactions";
import type { Wire } from "@quern/core/codec";
import type { RecordData } from "@quern/core/stores";
import type { ParticipantId } from "./participant-id.ts";

/** What a state would become, if its manager commits the transaction. */
interface Prepared {
  readonly transaction: TransactionId;
  readonly manager: ParticipantId;
  readonly value: RecordData;
}

/** A committed transaction that this state manages, with the writers that must still be told. */
interface Decision {
  readonly transactionId: string;
  readonly writers: readonly ParticipantId[];
}

/** What a transactional state keeps in its record's runtime section. */
export interface TransactionSection {
  readonly prepared?: Prepared | undefined;
  readonly decided: readonly Decision[];
}

/** This is a stored format. */
interface StoredSection {
  readonly prepared?: Prepared;
  readonly decided?: readonly (readonly [transactionId: string, writers: readonly ParticipantId[]])[];
}

export function packSection({ prepared, decided }: TransactionSection): Wire {
  return {
    ...(prepared && { prepared }),
    decided: decided.map(({ transactionId, writers }) => [transactionId, writers] as const),
  } satisfies StoredSection;
}

export function unpackSection(wire: Wire): TransactionSection {
  const { prepared, decided = [] } = (wire ?? {}) as StoredSection;
  return { prepared, decided: decided.map(([transactionId, writers]) => ({ transactionId, writers })) };
}
