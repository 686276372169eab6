import { openEvent, splitStreamId } from "@quern/client/features/streams";
import type { Codec } from "@quern/core/codec";
import { decodeKey } from "@quern/core/contracts";
import type { OutboxLetter } from "@quern/core/state";
import { keyOfMessage } from "../receipts/index.ts";
import {
  type DraftMessage,
  type MethodTarget,
  packCall,
  type StoredMessage,
  unpackCall,
  unpackMessage,
} from "./message.ts";

// A message that is given up on goes on as a message itself: first to the grain that keeps its storage provider's dead
// letters, and then to its sender's hook. So neither a crash nor an outage loses it.

/** The grain type whose key is a storage provider's name. */
export const LETTERS_GRAIN = "$letters";
export const KEEP_LETTER = "keep";
/** The method by which any grain hears of its dead letter. */
export const HEAR_OF_LETTER = "$deadLetter";

/** The one argument of both methods. This is a stored format and a wire format. */
export interface StoredLetter {
  readonly from: readonly [grainType: string, encodedKey: string];
  readonly sender: string;
  readonly message: StoredMessage;
  readonly error: string;
  readonly failedAt: number;
}

export function letterTo(
  codec: Codec,
  to: Pick<MethodTarget, "grainType" | "encodedKey" | "name">,
  letter: StoredLetter,
): DraftMessage {
  const bytes = packCall({
    args: codec.captureArguments([letter]),
    context: undefined,
    caller: undefined,
    trace: undefined,
  });
  return { target: { is: "method", ...to, version: 0 }, bytes };
}

export function idOfLetter({ sender, message }: StoredLetter): string {
  return keyOfMessage({ sender, number: message.number });
}

export function openLetter(codec: Codec, letter: StoredLetter): OutboxLetter {
  const { target, bytes } = unpackMessage(letter.message);
  const common = { id: idOfLetter(letter), error: letter.error, failedAt: new Date(letter.failedAt) };
  if (target.is === "method") {
    const to = { type: target.grainType, key: decodeKey(target.encodedKey) };
    return { ...common, to, method: target.name, args: codec.restoreArguments(unpackCall(bytes).args) };
  }
  const { namespace, encodedKey } = splitStreamId(target.stream);
  const to = { type: namespace, key: decodeKey(encodedKey) };
  return { ...common, to, method: undefined, args: [openEvent(codec, bytes).event] };
}
