import { keySegment } from "../cloud/index.ts";

// How a record's rows are named within its grain's partition. This is a stored format, and the 1 is its version.
// No record's name starts with "~~", or sorts as high, so a partition's records come before all of its rows.
const ROWS = "~~";
const UP = `${ROWS}1u.`;
const DOWN = `${ROWS}1d.`;

// Base64 with its digits in ASCII order sorts as the bytes do.
const BASE64 = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const RISING = "-0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ_abcdefghijklmnopqrstuvwxyz";
const FALLING = RISING.split("").reverse().join("");
// Above every digit, so that going down a key comes after those that continue it.
const END = "~";

/** 400 digits, which leave room for the longest name within 512 characters. */
export const LONGEST_ROW_KEY_BYTES = 300;

function translate(text: string, from: string, to: string): string {
  return text.replace(/./g, (digit) => to.charAt(from.indexOf(digit)));
}

/** The RowKey of the entity that holds a row. */
export function risingKey(name: string, key: Uint8Array): string {
  return `${UP}${keySegment(name)}.${translate(Buffer.from(key).toString("base64url"), BASE64, RISING)}`;
}

/** The RowKey of a row's second entity. These sort in the opposite order, because a query can only ascend. */
export function fallingKey(name: string, key: Uint8Array): string {
  return `${DOWN}${keySegment(name)}.${translate(Buffer.from(key).toString("base64url"), BASE64, FALLING)}${END}`;
}

/** The row's key, from either RowKey. */
export function keyOfRow(rowKey: string): Uint8Array {
  const digits = rowKey.slice(rowKey.lastIndexOf(".") + 1);
  const base64 = rowKey.startsWith(UP)
    ? translate(digits, RISING, BASE64)
    : translate(digits.slice(0, -END.length), FALLING, BASE64);
  return new Uint8Array(Buffer.from(base64, "base64url"));
}

export function isRowKey(rowKey: string): boolean {
  return rowKey.startsWith(ROWS);
}
