import { packWire, type Wire } from "@quern/core/codec";

// After the handshake a frame is one flat msgpack list: a kind, its fields, the next kind, and so on. This is version
// 1 of the wire. Calls go from the side that dialled; requests go either way.

/** id, value */
export const RESULT = 0;
/** id, method slot and flags, key, arguments */
export const CALL = 1;
/** As CALL, then chain and headers. */
export const CALL_WITH = 2;
/** id, whether the method had started, error */
export const FAILURE = 3;
/** id, grain type, key, where to go instead, whether it may be activated there, whether this closed the gate */
export const BOUNCE = 4;
/** id */
export const CANCEL = 5;
/** slot, grain type, method, contract version: names are sent once for each link. */
export const DEFINE = 6;
/** id (0 if no answer is wanted), endpoint, payload */
export const REQUEST = 7;
/** id, whether it succeeded, payload */
export const RESPONSE = 8;
export const PING = 9;
export const PONG = 10;
/** The last message: no call that is still unanswered has started. */
export const BYE = 11;

/** How many list items each kind takes, itself included. */
export const MESSAGE_LENGTHS: readonly number[] = [3, 5, 7, 4, 7, 2, 5, 4, 4, 1, 1, 1];

/** The directory chose this silo, so it may activate the grain. */
export const PLACED = 1;
/** The caller cannot reach the grain's silo, and asks this one to pass the call on. */
export const RELAY = 2;
/** Answered when the turn starts, which is all that the caller needs to keep its calls in order. */
export const ONE_WAY = 4;
export const FLAG_BITS = 3;

/** So many calls take longer to serve than a frame takes to send. */
export const CALLS_WORTH_A_FRAME = 32;

export const METHOD_SLOTS = 4096;
/** A frame holds one message of the largest size, with its key, chain and headers. */
export const FRAME_ALLOWANCE_BYTES: number = 4 * 1024 * 1024;

/** An upper bound on the packed size of a tree whose size was not noted when it was captured. */
export function wireBytes(wire: Wire): number {
  return typeof wire === "object" || typeof wire === "string" ? packWire(wire).length : 9;
}
