/** Where a transactional state is. */
export interface ParticipantAddress {
  readonly grainType: string;
  readonly encodedKey: string;
  readonly storage: string;
  readonly name: string;
}

/** An address as it is stored and sent. The protocol only hands it on, so it stays packed until a step is sent there. */
export type ParticipantId = readonly [grainType: string, encodedKey: string, storage: string, name: string];

export function packParticipant({ grainType, encodedKey, storage, name }: ParticipantAddress): ParticipantId {
  return [grainType, encodedKey, storage, name];
}

export function unpackParticipant([grainType, encodedKey, storage, name]: ParticipantId): ParticipantAddress {
  return { grainType, encodedKey, storage, name };
}

/** Equal for two ids of the same state. */
export function participantKey(id: ParticipantId): string {
  return id.join("\n");
}
