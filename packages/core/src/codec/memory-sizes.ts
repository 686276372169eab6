// About what V8 takes for the parts of a decoded value.
export const SLOT_BYTES = 8;
export const STRING_BYTES = 24;
export const OBJECT_BYTES = 56;
export const VIEW_BYTES = 200;

const WIDEST_GAP = 1_024;
const MOST_SPARSE_SLOTS = 5_000;
/** What the smallest hash table takes. */
const FEWEST_SLOTS = 18;

/**
 * The slots that an object has for its integer keys once it is given this one. V8 keeps them in an array that reaches
 * past the largest, unless that leaves too wide a gap: `{ 1000: 1 }` takes 12 KB.
 */
export function slotsWith(slots: number, index: number): number {
  if (!Number.isInteger(index) || index < slots) return slots;
  const grown = Math.floor(1.5 * (index + 1)) + 16;
  return index - slots < WIDEST_GAP && grown <= MOST_SPARSE_SLOTS ? grown : Math.max(slots, FEWEST_SLOTS);
}

export function isDigit(code: number): boolean {
  return code <= 0x39 && code >= 0x30;
}
