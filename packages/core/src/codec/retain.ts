import { isDigit, OBJECT_BYTES, SLOT_BYTES, STRING_BYTES, slotsWith, VIEW_BYTES } from "./memory-sizes.ts";
import type { Wire } from "./wire.ts";

function retainItem(holder: Record<string | number, Wire>, key: string | number, item: Wire): number {
  if (typeof item === "string") return STRING_BYTES + item.length;
  if (typeof item !== "object" || item === null) return SLOT_BYTES;
  if (!(item instanceof Uint8Array)) return retainWire(item);
  if (item.buffer.byteLength <= 2 * item.length) return VIEW_BYTES + item.buffer.byteLength;
  holder[key] = new Uint8Array(item);
  return VIEW_BYTES + item.length;
}

/**
 * Readies a tree for being kept, and gives about the memory that it takes, which for small objects is many times their
 * packed size. Binary data that would keep a much larger frame alive is replaced by a copy.
 */
export function retainWire(wire: Wire): number {
  if (typeof wire === "string") return STRING_BYTES + wire.length;
  if (typeof wire !== "object" || wire === null) return SLOT_BYTES;
  if (wire instanceof Uint8Array) return VIEW_BYTES + wire.buffer.byteLength;
  const holder = wire as Record<string | number, Wire>;
  let bytes = OBJECT_BYTES;
  if (Array.isArray(wire)) {
    for (let index = 0; index < wire.length; index++) bytes += retainItem(holder, index, wire[index]);
    return bytes;
  }
  let slots = 0;
  for (const key in holder) {
    if (isDigit(key.charCodeAt(0))) slots = slotsWith(slots, Number(key));
    // Read here, where V8 knows the key's place.
    bytes += key.length + retainItem(holder, key, holder[key]);
  }
  return bytes + SLOT_BYTES * slots;
}

/** As `retainWire`, with no further call for the short lists of primitives that most calls carry. */
export function retainArguments(args: Wire[]): number {
  if (!Array.isArray(args)) return retainWire(args);
  let bytes = OBJECT_BYTES;
  for (let index = 0; index < args.length; index++) {
    const item = args[index];
    if (typeof item === "object") return retainWire(args);
    bytes += typeof item === "string" ? STRING_BYTES + item.length : SLOT_BYTES;
  }
  return bytes;
}
