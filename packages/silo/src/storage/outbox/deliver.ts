import { type LogRoute, PARTITION_GRAIN } from "@quern/client/features/streams";
import type { CallHeaders } from "@quern/core/calls";
import type { Codec } from "@quern/core/codec";
import type { Deliveries, DeliveryCall } from "../../grains/deliveries/index.ts";
import { keyOfMessage, packSequence, type Sequence, senderTo } from "../receipts/index.ts";
import { type DraftMessage, unpackCall } from "./message.ts";

export interface DeliveryNeeds {
  readonly codec: Codec;
  readonly deliveries: Pick<Deliveries, "send" | "persist">;
  readonly routeOf: (provider: string) => Pick<LogRoute, "keyOf" | "learn">;
}

/** Sends a message once, marked so that its receiver can tell a repeat. Only a reply proves its effect, so it is never one-way. */
export function deliver(
  { codec, deliveries, routeOf }: DeliveryNeeds,
  { target, bytes }: DraftMessage,
  order: Sequence,
  signal?: AbortSignal,
): Promise<unknown> {
  const isNamed = target.is === "stream" && target.namesProvider;
  const sequence = packSequence(isNamed ? { ...order, sender: senderTo(target.provider, order.sender) } : order);
  if (target.is === "stream") {
    const route = routeOf(target.provider);
    const call = { grainType: PARTITION_GRAIN, name: "publish", version: 0, headers: { sequence } };
    const publish = (): DeliveryCall => ({
      ...call,
      encodedKey: route.keyOf(target.stream),
      args: [target.stream, [bytes]],
    });
    return deliveries.send(PARTITION_GRAIN, publish, signal).then((answer) => route.learn(answer));
  }
  const prepare = (): DeliveryCall => {
    const { args, context, caller, trace } = unpackCall(bytes);
    const headers: CallHeaders = { sequence, context, caller, trace, idempotencyKey: keyOfMessage(order) };
    return { ...target, args: codec.restoreArguments(args), headers };
  };
  return deliveries.send(target.grainType, prepare, signal);
}
