import type { CallHeaders } from "@quern/core/calls";
import { keyOfMessage, packSequence, type Sequence } from "../../storage/receipts/index.ts";
import type { Delivery, PlacedEvent } from "../partitions/index.ts";

/** An event that an outbox or a source has numbered keeps that number, since it may be in the stream twice. */
export function sequenceOf(delivery: Delivery, event: PlacedEvent): Sequence {
  const { provider, stream, buriedThrough, run, origin } = delivery;
  const { place, number = place } = event;
  const own = {
    sender: `${event.sender ?? provider}/${stream}`,
    number,
    isReplay: delivery.isReplay || event.isReplay,
    run,
  };
  if (event.sender === undefined) return { ...own, buriedThrough, origin };
  if (buriedThrough === undefined) return own;
  return { ...own, buriedThrough: event.buriedThrough ?? -1, carried: [place, buriedThrough] };
}

/** What lets a commit in the handler apply the event once. */
export function headersOf({ provider, isOrdered }: Delivery, order: Sequence): CallHeaders {
  if (provider === "") return {};
  return { idempotencyKey: keyOfMessage(order), sequence: isOrdered ? packSequence(order) : undefined };
}
