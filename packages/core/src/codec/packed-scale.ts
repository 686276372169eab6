import { FIXED_SIZES, readLength } from "./check-packed.ts";
import { isDigit, OBJECT_BYTES, SLOT_BYTES, STRING_BYTES, slotsWith, VIEW_BYTES } from "./memory-sizes.ts";

/** No packed byte takes more memory than this. The worst are objects with a few integer keys far apart. */
export const MOST_BYTES_PER_PACKED_BYTE = 3_000;
const LONGEST_INDEX = 10;

/** Tells what packed values would take in memory, without unpacking them. The bytes must have passed `checkPacked`. */
export class PackedScale {
  /** Where the next value begins. */
  at = 0;
  readonly #bytes: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  /** Steps into the next value and gives its length, if it is a list. */
  enterList(): number | undefined {
    const token = this.#bytes[this.at] as number;
    if (token === 0xdc || token === 0xdd) return this.#length(token === 0xdc ? 2 : 4);
    if (token < 0x90 || token >= 0xa0) return undefined;
    this.at++;
    return token - 0x90;
  }

  /** Steps over the next value, and gives its memory. */
  weigh(): number {
    const token = this.#bytes[this.at] as number;
    const size = token === 0xd4 ? 3 : (FIXED_SIZES[token] as number);
    if (size > 0) {
      this.at += size;
      return token >= 0xa0 && token < 0xc0 ? STRING_BYTES + size : SLOT_BYTES;
    }
    const count = this.enterList();
    if (count !== undefined) return this.#weighItems(count);
    if (token >= 0xde) return this.#weighFields(this.#length(token === 0xde ? 2 : 4));
    if (token < 0x90) {
      this.at++;
      return this.#weighFields(token - 0x80);
    }
    const isBinary = token <= 0xc6;
    const length = this.#length(1 << (token - (isBinary ? 0xc4 : 0xd9)));
    this.at += length;
    return isBinary ? VIEW_BYTES : STRING_BYTES + length;
  }

  #length(width: number): number {
    const length = readLength(this.#bytes, this.at + 1, width);
    this.at += 1 + width;
    return length;
  }

  #weighItems(count: number): number {
    let bytes = OBJECT_BYTES;
    for (let left = count; left > 0; left--) bytes += this.weigh();
    return bytes;
  }

  #weighFields(count: number): number {
    let bytes = OBJECT_BYTES;
    let slots = 0;
    for (let left = count; left > 0; left--) {
      const token = this.#bytes[this.at] as number;
      const start = this.at + 1 + (token < 0xc0 ? 0 : 1 << (token - 0xd9));
      this.weigh();
      slots = slotsWith(slots, this.#indexFrom(start));
      bytes += this.at - start + this.weigh();
    }
    return bytes + SLOT_BYTES * slots;
  }

  /** The key that was just stepped over as an integer, or -1. */
  #indexFrom(start: number): number {
    if (start === this.at || this.at - start > LONGEST_INDEX) return -1;
    let index = 0;
    for (let at = start; at < this.at; at++) {
      const code = this.#bytes[at] as number;
      if (!isDigit(code)) return -1;
      index = 10 * index + code - 0x30;
    }
    return index;
  }
}
