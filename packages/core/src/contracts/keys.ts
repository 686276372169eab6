import { InvalidKeyError } from "../errors/index.ts";

/** The kind of a single key, or of one field of a record key. */
export type KeyKind = "string" | "uuid" | "integer" | "bigint";
/** The kind of key that a contract declares. */
export type KeySpec = KeyKind | Readonly<Record<string, KeyKind>>;
type ScalarKey = string | number | bigint;
/** Any grain key. */
export type GrainKey = ScalarKey | Readonly<Record<string, ScalarKey>>;

/** The longest encoded key that every back end can store. */
export const LONGEST_KEY_BYTES = 1024;

/** For a grain type of the runtime's that takes any stream's key. No contract can declare a key without fields. */
export const ANY_KEY: KeySpec = Object.freeze({});

// An encoded key is the string itself where that is safe, which keeps it readable in a database and free to compute.
// Everything else is "~", a letter for its kind, and a canonical text. This is a stored format.
const UUID = /^[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
// oxlint-disable-next-line no-control-regex -- databases disagree on control characters and lone surrogates
const NEEDS_ESCAPE = /^~|^$|[\u0000-\u001f\p{Surrogate}]/u;

const EXPECTED: Record<KeyKind, string> = {
  string: "a string",
  uuid: 'a UUID such as "123e4567-e89b-12d3-a456-426614174000"',
  integer: "a safe integer",
  bigint: "a bigint",
};

function show(key: unknown): string {
  if (typeof key === "string") return `the string ${JSON.stringify(key.slice(0, 60))}`;
  if (typeof key === "number" || typeof key === "bigint") return `the ${typeof key} ${key}`;
  return key === null || key === undefined ? String(key) : `a value of type ${typeof key}`;
}

function encodeScalar(kind: KeyKind, key: unknown): string | undefined {
  switch (kind) {
    case "string":
      if (typeof key !== "string") return undefined;
      return NEEDS_ESCAPE.test(key) ? `~s${JSON.stringify(key)}` : key;
    case "uuid":
      return typeof key === "string" && UUID.test(key) ? `~u${key.toLowerCase()}` : undefined;
    case "integer":
      return Number.isSafeInteger(key) ? `~i${key as number}` : undefined;
    case "bigint":
      return typeof key === "bigint" ? `~b${key}` : undefined;
  }
}

function encodeRecord(owner: string, spec: Readonly<Record<string, KeyKind>>, key: unknown): string {
  const fields = Object.keys(spec).sort();
  const rule = `The key of "${owner}" must be an object with the fields ${fields.join(", ")}`;
  if (typeof key !== "object" || key === null) throw refusal(`${rule}, not ${show(key)}.`);
  const extra = Object.keys(key).find((field) => !Object.hasOwn(spec, field));
  if (extra !== undefined) throw refusal(`${rule}. Remove the field ${JSON.stringify(extra.slice(0, 60))}.`);
  const pairs = fields.map((field) => {
    const kind = spec[field] as KeyKind;
    const value = (key as Record<string, unknown>)[field];
    const encoded = encodeScalar(kind, value);
    if (encoded === undefined) throw refusal(`${rule}, and ${field} must be ${EXPECTED[kind]}, not ${show(value)}.`);
    return [field, encoded];
  });
  return `~r${JSON.stringify(pairs)}`;
}

function isEmpty(spec: object): boolean {
  for (const _ in spec) return false;
  return true;
}

function refusal(message: string): InvalidKeyError {
  return new InvalidKeyError(message, { outcome: "not-executed" });
}

/** Gives the one text that stands for this key on the wire and in stores. Different keys never share it. */
export function encodeKey(owner: string, spec: KeySpec, key: unknown, maxBytes: number = LONGEST_KEY_BYTES): string {
  if (typeof spec !== "string" && isEmpty(spec)) return encodeAnyKey(owner, key, maxBytes);
  const encoded = typeof spec === "string" ? encodeScalar(spec, key) : encodeRecord(owner, spec, key);
  if (encoded === undefined) {
    throw refusal(`The key of "${owner}" must be ${EXPECTED[spec as KeyKind]}, not ${show(key)}.`);
  }
  if (encoded.length * 3 > maxBytes && Buffer.byteLength(encoded) > maxBytes) {
    throw refusal(
      `The key of "${owner}" takes ${Buffer.byteLength(encoded)} bytes, and the limit is ${maxBytes} ` +
        `(limits.maxKeyBytes, at most ${LONGEST_KEY_BYTES}). Use a shorter key, such as a hash of this one.`,
    );
  }
  return encoded;
}

/** Encodes a key that no contract describes, such as a stream's, by the kinds that it has. */
export function encodeAnyKey(owner: string, key: unknown, maxBytes: number): string {
  const kindOf = (part: unknown): KeyKind =>
    typeof part === "number" ? "integer" : typeof part === "bigint" ? "bigint" : "string";
  const fields = typeof key === "object" && key !== null ? Object.entries(key) : [];
  const spec =
    fields.length > 0 ? Object.fromEntries(fields.map(([field, part]) => [field, kindOf(part)])) : kindOf(key);
  return encodeKey(owner, spec, key, maxBytes);
}

/** The inverse of `encodeKey`. For text from outside, use `checkEncodedKey` first. */
export function decodeKey(encoded: string): GrainKey {
  if (!encoded.startsWith("~")) return encoded;
  const text = encoded.slice(2);
  switch (encoded[1]) {
    case "s":
      return JSON.parse(text) as string;
    case "u":
      return text;
    case "i":
      return Number(text);
    case "b":
      return BigInt(text);
    case "r": {
      const pairs = JSON.parse(text) as [string, string][];
      return Object.fromEntries(pairs.map(([field, value]) => [field, decodeKey(value) as ScalarKey]));
    }
    default:
      throw refusal(`${show(encoded)} is not an encoded key.`);
  }
}

/** Throws unless `encodeKey` could have given this text: otherwise one grain could be activated under two names. */
export function checkEncodedKey(owner: string, spec: KeySpec, encoded: string, maxBytes: number): void {
  const malformed = (): InvalidKeyError =>
    refusal(`The key of "${owner}" arrived malformed or too long. Check that both sides use the same contract.`);
  if (encoded.length > maxBytes) throw malformed();
  let key: GrainKey;
  try {
    key = decodeKey(encoded);
  } catch {
    throw malformed();
  }
  if (encodeKey(owner, spec, key, maxBytes) !== encoded) throw malformed();
}

/** "Type/key", for messages and logs. */
export function grainLabel(grainType: string, encodedKey: string): string {
  return `${grainType}/${/^~[uib]/.test(encodedKey) ? encodedKey.slice(2) : encodedKey}`;
}
