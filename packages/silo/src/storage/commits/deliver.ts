import type { CallHeaders } from "@quern/core/calls";
import type { Codec } from "@quern/core/codec";
import { type Message, type MethodTarget, packSequence, type StreamTarget, unpackCall } from "./message.ts";

export interface DeliveryNeeds {
  readonly codec: Codec;
  publish(target: StreamTarget, event: Uint8Array, headers: CallHeaders): Promise<unknown>;
  /** Never one-way, whatever the contract says: only a reply proves that it has had its effect. */
  call(target: MethodTarget, args: unknown[], headers: CallHeaders): Promise<unknown>;
}

/** Sends a message once, marked so that its receiver can tell a repeat. */
export function deliver(needs: DeliveryNeeds, { number, target, bytes }: Message, sender: string): Promise<unknown> {
  const sequence = packSequence({ sender, number });
  if (target.is === "stream") return needs.publish(target, bytes, { sequence });
  const { args, context, caller, trace } = unpackCall(bytes);
  const headers: CallHeaders = { sequence, context, caller, trace, idempotencyKey: `${sender}:${number}` };
  return needs.call(target, needs.codec.restoreArguments(args), headers);
}
