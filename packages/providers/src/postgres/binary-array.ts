const ELEMENT_OIDS = { text: 25, bytea: 17, int: 23 } as const;
const HEADER_BYTES = 20;

/** A one-dimensional array parameter in PostgreSQL's binary format, which spares both ends the escaping and the hex. */
export function binaryArray(
  type: keyof typeof ELEMENT_OIDS,
  elements: readonly (string | Uint8Array | number | null)[],
): Buffer {
  let size = HEADER_BYTES;
  for (const element of elements) {
    size += 4 + (element === null ? 0 : typeof element === "number" ? 4 : Buffer.byteLength(element));
  }
  const array = Buffer.allocUnsafe(size);
  const dimensions = 1;
  const hasNulls = elements.includes(null) ? 1 : 0;
  const lowerBound = 1;
  let offset = 0;
  for (const field of [dimensions, hasNulls, ELEMENT_OIDS[type], elements.length, lowerBound]) {
    offset = array.writeInt32BE(field, offset);
  }
  for (const element of elements) {
    let length = -1;
    if (typeof element === "string") {
      length = array.write(element, offset + 4);
    } else if (typeof element === "number") {
      array.writeInt32BE(element, offset + 4);
      length = 4;
    } else if (element !== null) {
      array.set(element, offset + 4);
      length = element.byteLength;
    }
    offset = array.writeInt32BE(length, offset) + Math.max(length, 0);
  }
  return array;
}
