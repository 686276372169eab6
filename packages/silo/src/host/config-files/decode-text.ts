import { encodingOf } from "./encoding.ts";

function decodeUtf32(bytes: Buffer, isLittleEndian: boolean): string {
  let text = "";
  for (let at = 0; at + 4 <= bytes.length; at += 4) {
    const point = isLittleEndian ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at);
    text += point <= 0x10ffff ? String.fromCodePoint(point) : "\ufffd";
  }
  return text;
}

function decode(bytes: Buffer): string {
  const encoding = encodingOf(bytes);
  if (encoding === "utf-8") return bytes.toString("utf8");
  if (encoding === "utf-32le" || encoding === "utf-32be") return decodeUtf32(bytes, encoding === "utf-32le");
  const units = encoding === "utf-16le" ? bytes : Buffer.from(bytes.subarray(0, bytes.length & ~1)).swap16();
  return new TextDecoder("utf-16le").decode(units);
}

/** The text of a file, with "\n" for every line end. Bytes that fit no Unicode encoding become U+FFFD. */
export function decodeText(bytes: Buffer): string {
  return (
    decode(bytes)
      .replace(/^\ufeff+/, "")
      // oxlint-disable-next-line no-control-regex -- `copy` on Windows ends a file with Ctrl-Z
      .replace(/\u001a$/, "")
      .replace(/\r+\n|\r/g, "\n")
  );
}
