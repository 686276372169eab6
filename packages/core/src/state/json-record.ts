import { wireFromJson, wireToJson } from "../codec/index.ts";
import { checkFormatNumber, checkVersion, type Envelope, formatNumberOf } from "./record.ts";

const FIELDS = new Set(["quern", "version", "value", "runtime"]);

export function toJsonRecord(envelope: Envelope): string {
  const { version, payload, runtime } = envelope;
  return JSON.stringify({
    quern: formatNumberOf(envelope),
    version,
    value: wireToJson(payload),
    runtime: runtime === undefined ? undefined : wireToJson(runtime),
  });
}

function parse(text: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(text)) as Record<string, unknown>;
  } catch {
    // The parser's own message quotes the data.
    throw new Error("It is corrupt: it is not valid JSON.");
  }
}

export function fromJsonRecord(text: string): Envelope {
  const record = parse(text);
  checkFormatNumber(record.quern);
  if (!("value" in record) || Object.keys(record).some((field) => !FIELDS.has(field))) {
    throw new Error('It must have the fields "quern", "version" and "value", and no other but "runtime".');
  }
  return {
    version: checkVersion(record.version),
    format: undefined,
    payload: wireFromJson(record.value),
    runtime: wireFromJson(record.runtime),
  };
}
