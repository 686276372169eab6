export interface PublishedEvent {
  readonly stream: string;
  readonly bytes: Uint8Array;
  /** An outbox adds its name and the message's number. */
  readonly sender?: string | undefined;
  readonly number?: number | undefined;
  /** As in the outbox's `Sequence`. */
  readonly buriedThrough?: number | undefined;
  readonly isReplay?: boolean | undefined;
}

/** An event that is in the log. The cache and the lanes share one object for each. */
export interface PlacedEvent extends PublishedEvent {
  readonly place: number;
}

/** An event in an entry or a dead letter. This is a stored format. */
export type StoredEvent = readonly [
  stream: string,
  bytes: Uint8Array,
  sender?: string,
  number?: number | undefined,
  buriedThrough?: number | undefined,
  isReplay?: boolean | undefined,
];

export function packStoredEvent({
  stream,
  bytes,
  sender,
  number,
  buriedThrough = -1,
  isReplay,
}: PublishedEvent): StoredEvent {
  if (sender === undefined) return [stream, bytes];
  return buriedThrough < 0 ? [stream, bytes, sender, number] : [stream, bytes, sender, number, buriedThrough, isReplay];
}

export function unpackStoredEvent(
  [stream, bytes, sender, number, buriedThrough, isReplay]: StoredEvent,
  place: number,
): PlacedEvent {
  return { place, stream, bytes, sender, number, buriedThrough, isReplay };
}

/** About what it takes in the heap. */
export function weightOf({ bytes }: PublishedEvent): number {
  return bytes.length + 200;
}
