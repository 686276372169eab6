/** A grain that gets a stream's events. */
export interface Subscriber {
  readonly grainType: string;
  readonly encodedKey: string;
}

/** This is a wire format and a stored format. */
export type PackedSubscriber = readonly [grainType: string, encodedKey: string];

export function packSubscriber({ grainType, encodedKey }: Subscriber): PackedSubscriber {
  return [grainType, encodedKey];
}

export function unpackSubscriber([grainType, encodedKey]: PackedSubscriber): Subscriber {
  return { grainType, encodedKey };
}

export function isSameSubscriber(a: Subscriber, b: Subscriber): boolean {
  return a.grainType === b.grainType && a.encodedKey === b.encodedKey;
}

export function subscriberId({ grainType, encodedKey }: Subscriber): string {
  return `${grainType}/${encodedKey}`;
}
