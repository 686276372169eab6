import { packSubscriber, type Subscriber } from "@quern/client/features/streams";
import type { PlacedEvent } from "./events.ts";
import type { DeliveryResult } from "./lanes.ts";

export interface DeliveryNeeds {
  callGrain(grain: readonly [grainType: string, key: string], method: string, args: unknown[]): Promise<unknown>;
}

/** A batch of one stream's events, on its way to one grain. */
export interface Delivery {
  /** "" for a channel. */
  readonly provider: string;
  readonly stream: string;
  readonly events: readonly PlacedEvent[];
  /** Whether the grain gets the stream's events in the order of their places. */
  readonly isOrdered: boolean;
}

/** The arguments of a delivery's call. This is a wire format. */
export type PackedDelivery = [
  provider: string,
  stream: string,
  events: [place: number, bytes: Uint8Array, sender: string | undefined, number: number | undefined][],
  isOrdered: boolean,
];

export const DELIVER = "$event";

function packDelivery({ provider, stream, events, isOrdered }: Delivery): PackedDelivery {
  return [
    provider,
    stream,
    events.map(({ place, bytes, sender, number }) => [place, bytes, sender, number]),
    isOrdered,
  ];
}

export function unpackDelivery([provider, stream, packed, isOrdered]: PackedDelivery): Delivery {
  const events = packed.map(([place, bytes, sender, number]) => ({ place, stream, bytes, sender, number }));
  return { provider, stream, events, isOrdered };
}

export function deliverEvents(needs: DeliveryNeeds, to: Subscriber, delivery: Delivery): Promise<DeliveryResult> {
  return needs.callGrain(packSubscriber(to), DELIVER, packDelivery(delivery)) as Promise<DeliveryResult>;
}
