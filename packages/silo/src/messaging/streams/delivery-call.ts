import { withOutcome } from "@quern/client/calling/calls";
import { packSubscriber, type Subscriber } from "@quern/client/features/streams";
import type { Deliveries, DeliveryCall } from "../../grains/deliveries/index.ts";
import { type PlacedEvent, type StoredEvent, unpackStoredEvent } from "./events.ts";
import type { DeliveryResult } from "./lanes.ts";

export interface DeliveryNeeds {
  readonly deliveries: Pick<Deliveries, "send">;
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
  /** The highest place that is a dead letter of this grain's, or -1. The first release does not say. */
  readonly buriedThrough?: number | undefined;
  readonly isReplay?: boolean | undefined;
}

type PackedEvent = [
  place: number,
  bytes: Uint8Array,
  sender: string | undefined,
  number: number | undefined,
  buriedThrough?: number | undefined,
  isReplay?: boolean | undefined,
];

/** The arguments of a delivery's call. To the first release, a replay must look unordered. This is a wire format. */
export type PackedDelivery = [
  provider: string,
  stream: string,
  events: PackedEvent[],
  isInOrder: boolean,
  buriedThrough?: number | undefined,
  isOrderedReplay?: boolean | undefined,
];

export const DELIVER = "$event";

function packEvent({ place, bytes, sender, number, buriedThrough, isReplay }: PlacedEvent): PackedEvent {
  return buriedThrough === undefined
    ? [place, bytes, sender, number]
    : [place, bytes, sender, number, buriedThrough, isReplay];
}

function packDelivery({
  provider,
  stream,
  events,
  isOrdered,
  buriedThrough,
  isReplay = false,
}: Delivery): PackedDelivery {
  return [provider, stream, events.map(packEvent), isOrdered && !isReplay, buriedThrough, isOrdered && isReplay];
}

export function unpackDelivery([
  provider,
  stream,
  packed,
  isInOrder,
  buriedThrough,
  isReplay = false,
]: PackedDelivery): Delivery {
  const events = packed.map(([place, ...event]) => unpackStoredEvent([stream, ...event] as StoredEvent, place));
  return { provider, stream, events, isOrdered: isInOrder || isReplay, buriedThrough, isReplay };
}

/** One attempt. `prepare` runs once the delivery may leave, so it takes the events that have come meanwhile. */
export async function deliverEvents(
  { deliveries }: DeliveryNeeds,
  to: Subscriber,
  prepare: () => Delivery,
  signal?: AbortSignal,
): Promise<DeliveryResult> {
  const [grainType, encodedKey] = packSubscriber(to);
  const call = (): DeliveryCall => ({
    grainType,
    encodedKey,
    name: DELIVER,
    version: 0,
    args: packDelivery(prepare()),
  });
  const result = (await deliveries.send(grainType, call, signal)) as DeliveryResult;
  // The handler has run, whatever the error says of a call that it made.
  if ("error" in result) withOutcome(result.error, true);
  return result;
}

/** A channel promises nothing, so its event is an ordinary call, which overload refuses and a timeout ends. */
export function broadcastEvent(needs: DeliveryNeeds, to: Subscriber, delivery: Delivery): Promise<DeliveryResult> {
  return needs.callGrain(packSubscriber(to), DELIVER, packDelivery(delivery)) as Promise<DeliveryResult>;
}
