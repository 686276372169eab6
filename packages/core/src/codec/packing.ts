import { createRequire } from "node:module";
import * as sharedMsgpackr from "msgpackr";
import { messageOf, SerializationError } from "../errors/index.ts";
import { checkPacked } from "./check-packed.ts";
import type { Wire } from "./wire.ts";

/** msgpackr keeps one table of extensions per loaded copy. Ours is a copy that the application cannot reach. */
function loadPrivateMsgpackr(): typeof sharedMsgpackr {
  try {
    const require = createRequire(import.meta.url);
    const path = require.resolve("msgpackr");
    const cached = require.cache[path];
    delete require.cache[path];
    try {
      return require(path) as typeof sharedMsgpackr;
    } finally {
      if (cached === undefined) delete require.cache[path];
      else require.cache[path] = cached;
    }
  } catch {
    // A bundle has only the one copy. `checkPacked` still keeps bytes from reaching an extension.
    return sharedMsgpackr;
  }
}

// Records are off: msgpackr compiles a reader for each shape in each frame, which costs small frames more than it saves.
const packr = new (loadPrivateMsgpackr().Packr)({ useRecords: false, variableMapSize: true, mapsAsObjects: true });

/** The bytes are never written again, so the caller may keep them. They may share their buffer with others. */
export function packWire(wire: Wire): Uint8Array {
  return packr.pack(wire);
}

/** Safe on bytes from anywhere. Binary data in the tree points into `bytes` until the tree is restored. */
export function unpackWire(bytes: Uint8Array): Wire {
  checkPacked(bytes);
  return unpackChecked(bytes);
}

/** Only for bytes that have passed `checkPacked`. */
export function unpackChecked(bytes: Uint8Array): Wire {
  try {
    // A view of our own, since msgpackr leaves a property on the one that it is given.
    return packr.unpack(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength));
  } catch (cause) {
    throw new SerializationError(`The data is malformed: ${messageOf(cause)}`, { cause });
  }
}
