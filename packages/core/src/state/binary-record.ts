import { crc32 } from "node:zlib";
import { packWire, unpackWire } from "../codec/index.ts";
import { checkFormatNumber, checkVersion, type Envelope, formatNumberOf } from "./record.ts";

// "Q", the format number, the body's CRC-32 (big-endian), and the body: [version, format, payload, runtime?].
const MARK = 0x51;
const HEADER_BYTES = 6;

export function toBinaryRecord(envelope: Envelope): Uint8Array {
  const { version, format, payload, runtime } = envelope;
  const fields = [version, format ?? null, payload];
  if (runtime !== undefined) fields.push(runtime);
  const body = packWire(fields);
  const record = Buffer.allocUnsafe(HEADER_BYTES + body.length);
  record[0] = MARK;
  record[1] = formatNumberOf(envelope);
  record.writeUInt32BE(crc32(body), 2);
  record.set(body, HEADER_BYTES);
  return record;
}

export function fromBinaryRecord(record: Uint8Array): Envelope {
  if (record.length <= HEADER_BYTES || record[0] !== MARK) throw new Error("It does not start as a record does.");
  checkFormatNumber(record[1]);
  const body = record.subarray(HEADER_BYTES);
  if (new DataView(record.buffer, record.byteOffset).getUint32(2) !== crc32(body)) {
    throw new Error("It is corrupt: its checksum does not match.");
  }
  const fields = unpackWire(body);
  if (!Array.isArray(fields) || fields.length < 3 || fields.length > 4) throw new Error("It has the wrong fields.");
  const [version, format, payload, runtime] = fields as unknown[];
  if (format !== null && (typeof format !== "string" || !(payload instanceof Uint8Array))) {
    throw new Error("It names a custom format, and lacks that format's bytes.");
  }
  return { version: checkVersion(version), format: format ?? undefined, payload, runtime };
}
