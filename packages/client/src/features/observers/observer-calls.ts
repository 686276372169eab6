import type { Wire } from "@quern/core/codec";

/** The endpoint by which a silo calls an observer. */
export const OBSERVE = "observers.call";
/** Answered by the runtime, without waiting for the observer's other calls. */
export const ALIVE = "$alive";

export interface ObserverCall {
  readonly key: string;
  readonly method: string;
  readonly args: Wire[];
  readonly context: Wire;
}

export interface ObserverReply {
  readonly hasSucceeded: boolean;
  /** The value or error is a wire tree, which the silo in between does not read. */
  readonly outcome: Wire;
}

/** This is a wire format. */
export type PackedReply = readonly [hasSucceeded: boolean, outcome: Wire];

export function packReply({ hasSucceeded, outcome }: ObserverReply): PackedReply {
  return [hasSucceeded, outcome];
}

export function unpackReply([hasSucceeded, outcome]: PackedReply): ObserverReply {
  return { hasSucceeded, outcome };
}

/** An observer's key is the id of its client or silo, a space, and a secret. */
export function observerHostOf(key: string): string {
  return key.slice(0, key.lastIndexOf(" "));
}
