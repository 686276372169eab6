import { checkPacked } from "./check-packed.ts";
import { MOST_BYTES_PER_PACKED_BYTE, PackedScale } from "./packed-scale.ts";
import { unpackChecked } from "./packing.ts";
import { malformed } from "./refusal.ts";
import type { Wire } from "./wire.ts";

/** Stands in a list for an item that was not unpacked. */
export class LeftPacked {
  /** About the memory that it would have taken. */
  readonly bytes: number;

  constructor(bytes: number) {
    this.bytes = bytes;
  }
}

export interface UnpackedList {
  readonly items: Wire[];
  /** No item is a `LeftPacked`. */
  readonly isWhole: boolean;
}

/** Ids, names and keys are needed to say which of the larger items were left. */
const SMALL_ITEM_BYTES = 8_192;

/** Unpacks a list into about `mostBytes` of memory at most, by leaving out the items that do not fit. */
export function unpackListWithin(bytes: Uint8Array, mostBytes: number): UnpackedList {
  checkPacked(bytes);
  if (bytes.length * MOST_BYTES_PER_PACKED_BYTE > mostBytes && new PackedScale(bytes).weigh() > mostBytes)
    return { items: unpackThoseThatFit(bytes, mostBytes), isWhole: false };
  const items = unpackChecked(bytes);
  if (!Array.isArray(items)) throw malformed("it is not a list");
  return { items, isWhole: true };
}

function unpackThoseThatFit(bytes: Uint8Array, mostBytes: number): Wire[] {
  const scale = new PackedScale(bytes);
  const count = scale.enterList();
  if (count === undefined) throw malformed("it is not a list");
  const items: Wire[] = [];
  let usedBytes = 0;
  while (items.length < count) {
    const start = scale.at;
    const itemBytes = scale.weigh();
    const fits = itemBytes <= SMALL_ITEM_BYTES || usedBytes + itemBytes <= mostBytes;
    if (fits) usedBytes += itemBytes;
    if (usedBytes > 1.25 * mostBytes) throw malformed("it has more items than fit in memory");
    items.push(fits ? unpackChecked(bytes.subarray(start, scale.at)) : new LeftPacked(itemBytes));
  }
  return items;
}
