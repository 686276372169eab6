import { isDeepStrictEqual } from "node:util";
import { openEvent, tokenOf } from "@quern/client/features/streams";
import type { Codec } from "@quern/core/codec";
import type { BatchedEvent } from "@quern/core/streams";
import { keyOfMessage, type Sequence } from "../../storage/receipts/index.ts";
import type { Delivery, PlacedEvent } from "../partitions/index.ts";
import { sequenceOf } from "./event-identity.ts";

export interface OpenBatch extends Omit<ReturnType<typeof openEvent>, "event"> {
  readonly events: BatchedEvent<unknown>[];
  readonly orders: Sequence[];
}

/**
 * The events from `start` on that one call of a batch handler may take. One mark and one request context must stand for
 * them all. It throws only if the first cannot be decoded.
 */
export function openBatch(codec: Codec, delivery: Delivery, start: number): OpenBatch {
  // The replay of a letter that holds a batch is that batch again.
  const isAlone = ({ isReplay }: Sequence): boolean => isReplay === true && !delivery.isReplay;
  let batch: OpenBatch | undefined;
  for (const placed of delivery.events.slice(start, delivery.isOrdered ? undefined : start + 1)) {
    const order = sequenceOf(delivery, placed);
    const last = batch?.orders.at(-1);
    if (
      last !== undefined &&
      (order.sender !== last.sender || order.number <= last.number || isAlone(order) || isAlone(last))
    )
      break;
    const opened = batch === undefined ? openEvent(codec, new Uint8Array(placed.bytes)) : tryToOpen(codec, placed);
    if (opened === undefined || (batch !== undefined && !isDeepStrictEqual(opened.context, batch.context))) break;
    batch ??= { events: [], orders: [], context: opened.context, trace: opened.trace };
    batch.events.push({ event: opened.event, token: tokenOf(placed.place), id: keyOfMessage(order) });
    batch.orders.push(order);
  }
  return batch as OpenBatch;
}

function tryToOpen(codec: Codec, { bytes }: PlacedEvent): ReturnType<typeof openEvent> | undefined {
  try {
    // A copy, since the handler may change it and then fail.
    return openEvent(codec, new Uint8Array(bytes));
  } catch {
    return undefined;
  }
}
