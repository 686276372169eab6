import { PARTITION_GRAIN } from "@quern/client/features/streams";
import type { CallHeaders } from "@quern/core/calls";
import type { Codec } from "@quern/core/codec";
import type { Deliveries, DeliveryCall } from "../../grains/deliveries/index.ts";
import { keyOfMessage, packSequence, type Sequence } from "../receipts/index.ts";
import { type DraftMessage, type StreamTarget, unpackCall } from "./message.ts";

export interface DeliveryNeeds {
  readonly codec: Codec;
  readonly deliveries: Pick<Deliveries, "send" | "persist">;
  readonly publishing: (target: StreamTarget, event: Uint8Array) => Omit<DeliveryCall, "headers">;
}

/** Sends a message once, marked so that its receiver can tell a repeat. Only a reply proves its effect, so it is never one-way. */
export function deliver(
  { codec, deliveries, publishing }: DeliveryNeeds,
  { target, bytes }: DraftMessage,
  order: Sequence,
  signal?: AbortSignal,
): Promise<unknown> {
  const sequence = packSequence(order);
  const prepare = (): DeliveryCall => {
    if (target.is === "stream") return { ...publishing(target, bytes), headers: { sequence } };
    const { args, context, caller, trace } = unpackCall(bytes);
    const headers: CallHeaders = { sequence, context, caller, trace, idempotencyKey: keyOfMessage(order) };
    return { ...target, args: codec.restoreArguments(args), headers };
  };
  return deliveries.send(target.is === "stream" ? PARTITION_GRAIN : target.grainType, prepare, signal);
}
