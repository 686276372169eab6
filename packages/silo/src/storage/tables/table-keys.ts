import { InvalidKeyError, StateVersionError } from "@quern/core/errors";
import type { TableKey, TableKeyKind } from "@quern/core/state";
import { INTEGER_BYTES, integerAt, integerKey, type RowKey } from "../rows/index.ts";

// Each part is a letter for its kind and then its bytes, so keys sort part by part. A string is UTF-8 that ends with a
// zero byte; within it, the bytes 0 and 1 are written as 1 1 and 1 2. This is a stored format.
const TAGS: Record<TableKeyKind, string> = { string: "s", integer: "i" };
const END = "\0";
// oxlint-disable no-control-regex -- these are the bytes that need escaping
const PLAIN = /^[\x02-\x7f]*$/;
const TO_ESCAPE = /[\0\x01]/g;
const ESCAPED = /\x01([\x01\x02])/g;

export function textKey(text: string): RowKey {
  if (PLAIN.test(text)) return text;
  const bytes = Buffer.from(text).toString("latin1");
  return bytes.replace(TO_ESCAPE, (byte) => (byte === END ? "\x01\x01" : "\x01\x02"));
}

function textOf(key: RowKey): string {
  if (PLAIN.test(key)) return key;
  const bytes = key.replace(ESCAPED, (_, byte) => (byte === "\x01" ? END : "\x01"));
  return Buffer.from(bytes, "latin1").toString();
}

function show(key: unknown): string {
  if (Array.isArray(key))
    return `[${key
      .slice(0, 10)
      .map((part) => (Array.isArray(part) ? "[…]" : show(part)))
      .join(", ")}]`;
  if (typeof key === "string") return JSON.stringify(key.slice(0, 60));
  return typeof key === "number" || key === undefined || key === null ? String(key) : `a value of type ${typeof key}`;
}

/** Turns one table's keys into bytes that sort as they do, and back. */
export class TableKeys {
  readonly #table: string;
  readonly #kinds: readonly TableKeyKind[];
  readonly #isTuple: boolean;

  constructor(table: string, spec: TableKeyKind | readonly TableKeyKind[]) {
    this.#table = table;
    this.#isTuple = typeof spec !== "string";
    this.#kinds = typeof spec === "string" ? [spec] : spec;
  }

  whole(key: unknown): RowKey {
    if (this.#isTuple && (key as unknown[] | undefined)?.length !== this.#kinds.length) throw this.#refusal(key);
    return this.leading(key);
  }

  /** Of a tuple, the first few parts are enough. */
  leading(key: unknown): RowKey {
    const parts: unknown = this.#isTuple ? key : [key];
    if (!Array.isArray(parts) || parts.length > this.#kinds.length) throw this.#refusal(key);
    let encoded = "";
    for (const [index, part] of parts.entries()) {
      const kind = this.#kinds[index] as TableKeyKind;
      if (kind === "integer" && Number.isSafeInteger(part)) encoded += TAGS[kind] + integerKey(part as number);
      else if (kind === "string" && typeof part === "string" && part.isWellFormed())
        encoded += TAGS[kind] + textKey(part) + END;
      else throw this.#refusal(key);
    }
    return encoded;
  }

  prefix(key: unknown): RowKey {
    if (this.#isTuple) return this.leading(key);
    if (this.#kinds[0] === "string") return this.leading(key).slice(0, -1);
    throw new InvalidKeyError(`The table "${this.#table}" has integer keys, which have no prefix. Use from and to.`);
  }

  decode(key: RowKey, start: number): TableKey {
    let at = start;
    const parts = this.#kinds.map((kind) => {
      if (key[at++] !== TAGS[kind]) throw this.#foreign();
      if (kind === "integer") return integerAt(key, (at += INTEGER_BYTES) - INTEGER_BYTES);
      const text = key.slice(at, key.indexOf(END, at));
      at += text.length + 1;
      return textOf(text);
    });
    if (at !== key.length) throw this.#foreign();
    return this.#isTuple ? parts : (parts[0] as TableKey);
  }

  #refusal(key: unknown): InvalidKeyError {
    const names = this.#kinds.map((kind) => (kind === "string" ? "a well-formed string" : "a safe integer")).join(", ");
    const expected = this.#isTuple ? `[${names}]` : names;
    return new InvalidKeyError(`A key of the table "${this.#table}" must be ${expected}, not ${show(key)}.`);
  }

  #foreign(): StateVersionError {
    return new StateVersionError(
      `The table "${this.#table}" has a row with another kind of key. A table's key cannot change: restore it, and use a new table.`,
    );
  }
}
