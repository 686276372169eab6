import { hash } from "node:crypto";

/** A row's key as a string with one byte in each character, which a Map can hold and `<` can compare. */
export type RowKey = string;

/** From `from` up to `to`, which is left out. */
export interface KeyRange {
  readonly from: RowKey;
  readonly to: RowKey;
}

/** The first byte of a key says whose row it is. This is a stored format. */
export const ROW_OWNERS = { callerKey: "k", message: "o", senderMark: "s", table: "t" } as const;

export const INTEGER_BYTES = 7;
const LOW_PART = 2 ** 32;
const HIGH_OFFSET = 2 ** 23;

export function keyBytes(key: RowKey): Uint8Array {
  return Buffer.from(key, "latin1");
}

export function keyOfBytes(bytes: Uint8Array): RowKey {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("latin1");
}

/** Safe integers, in their order. */
export function integerKey(integer: number): RowKey {
  const high = Math.floor(integer / LOW_PART) + HIGH_OFFSET;
  const low = integer - (high - HIGH_OFFSET) * LOW_PART;
  const [a, b, c] = [high >>> 16, (high >>> 8) & 255, high & 255];
  return String.fromCharCode(a, b, c, low >>> 24, (low >>> 16) & 255, (low >>> 8) & 255, low & 255);
}

export function integerAt(key: RowKey, start: number): number {
  const bytes = Buffer.from(key.slice(start, start + INTEGER_BYTES), "latin1");
  return (bytes.readUIntBE(0, 3) - HIGH_OFFSET) * LOW_PART + bytes.readUInt32BE(3);
}

/** Stands for a name of any length. Nobody can find two names that share it. */
export function digestKey(name: string): RowKey {
  return hash("sha256", name, "binary").slice(0, 20);
}

/** The lowest key that is higher. */
export function keyAfter(key: RowKey): RowKey {
  return `${key}\0`;
}

/** Every key that starts so. */
export function rangeOf(prefix: RowKey): KeyRange {
  let end = prefix.length;
  while (prefix[end - 1] === "\xff") end--;
  return { from: prefix, to: prefix.slice(0, end - 1) + String.fromCharCode(prefix.charCodeAt(end - 1) + 1) };
}
