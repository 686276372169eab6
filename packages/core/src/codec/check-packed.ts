import { malformed } from "./refusal.ts";
import { DEEPEST_WIRE } from "./wire.ts";

const TRUNCATED = "it ends too soon";
/** msgpackr renames the first, and cannot pack an object that has the second again. No capture gives either. */
const FORBIDDEN_KEYS = ["__proto__", "constructor"].map((key) => Buffer.from(key));

/** The whole size of each token that has a fixed one and holds no other; 0 for the rest. */
export const FIXED_SIZES: Uint8Array = new Uint8Array(256).fill(1, 0x00, 0x80).fill(1, 0xe0);
for (let length = 0; length < 32; length++) FIXED_SIZES[0xa0 + length] = 1 + length;
for (const token of [0xc0, 0xc2, 0xc3]) FIXED_SIZES[token] = 1;
FIXED_SIZES.set([5, 9, 2, 3, 5, 0, 2, 3, 5], 0xca);

export function readLength(bytes: Uint8Array, at: number, width: number): number {
  if (at + width > bytes.length) throw malformed(TRUNCATED);
  let length = 0;
  for (let index = at; index < at + width; index++) length = length * 256 + (bytes[index] as number);
  return length;
}

function skipItems(bytes: Uint8Array, start: number, count: number, depth: number): number {
  if (depth > DEEPEST_WIRE) throw malformed("it is nested too deeply");
  let at = start;
  for (let left = count; left > 0; left--) {
    if (at >= bytes.length) throw malformed(TRUNCATED);
    const size = FIXED_SIZES[bytes[at] as number] as number;
    at = size > 0 ? at + size : skipSized(bytes, at, depth);
  }
  return at;
}

function skipKey(bytes: Uint8Array, at: number): number {
  const token = bytes[at] ?? 0;
  const isShort = token >= 0xa0 && token < 0xc0;
  if (!isShort && (token < 0xd9 || token > 0xdb)) throw malformed("a key that is not a string");
  const width = isShort ? 0 : 1 << (token - 0xd9);
  const start = at + 1 + width;
  const length = isShort ? token - 0xa0 : readLength(bytes, at + 1, width);
  for (const key of FORBIDDEN_KEYS) {
    if (length === key.length && bytes[start] === key[0] && key.every((byte, index) => bytes[start + index] === byte)) {
      throw malformed(`the key ${key.toString()}`);
    }
  }
  return start + length;
}

function skipFields(bytes: Uint8Array, start: number, count: number, depth: number): number {
  let at = start;
  for (let left = count; left > 0; left--) at = skipItems(bytes, skipKey(bytes, at), 1, depth);
  return at;
}

function skipSized(bytes: Uint8Array, at: number, depth: number): number {
  const token = bytes[at] as number;
  if (token < 0x90) return skipFields(bytes, at + 1, token - 0x80, depth + 1);
  if (token < 0xa0) return skipItems(bytes, at + 1, token - 0x90, depth + 1);
  // The one extension: msgpackr's undefined.
  if (token === 0xd4 && bytes[at + 1] === 0 && bytes[at + 2] === 0) return at + 3;
  if (token >= 0xdc) {
    const width = token % 2 === 0 ? 2 : 4;
    const skip = token < 0xde ? skipItems : skipFields;
    return skip(bytes, at + 1 + width, readLength(bytes, at + 1, width), depth + 1);
  }
  const isBinary = token >= 0xc4 && token <= 0xc6;
  if (!isBinary && token < 0xd9) throw malformed(`the MessagePack type 0x${token.toString(16)}, which is not used`);
  const width = 1 << (token - (isBinary ? 0xc4 : 0xd9));
  return at + 1 + width + readLength(bytes, at + 1, width);
}

/**
 * Throws unless the bytes are exactly one MessagePack value, of bounded depth, with true lengths and no extensions.
 * msgpackr has no switch for its own extensions, which build errors, cycles and functions from the bytes.
 */
export function checkPacked(bytes: Uint8Array): void {
  const end = skipItems(bytes, 0, 1, 0);
  if (end !== bytes.length) throw malformed(end > bytes.length ? TRUNCATED : "bytes follow its end");
}
