import { Codec } from "@quern/core/codec";
import { RecordCodec } from "@quern/core/state";
import type { RecordData } from "@quern/core/stores";

/**
 * Stands in for a record while an import writes its rows. No silo of any release loads it, and the error quotes the name
 * of its format. This is a stored format.
 */
export const UNFINISHED: RecordData = new RecordCodec(new Codec(), {
  format: {
    name: "unfinished import: run quern state import again",
    encode: () => new Uint8Array(),
    decode: () => undefined,
  },
}).encode(1, null, "");

export function isSameData(one: RecordData, other: RecordData): boolean {
  return Buffer.from(one).equals(Buffer.from(other));
}

export function isUnfinished(data: RecordData): boolean {
  return data.length === UNFINISHED.length && isSameData(data, UNFINISHED);
}
