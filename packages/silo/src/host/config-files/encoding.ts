export type Encoding = "utf-8" | "utf-16le" | "utf-16be" | "utf-32le" | "utf-32be";

/** Of a file that starts with these bytes. Without a byte-order mark, the zero bytes of its first character, which is ASCII, tell. */
export function encodingOf(bytes: Buffer): Encoding {
  const start = bytes.toString("hex", 0, 4);
  if (/^(?:fffe|..00)0000/.test(start)) return "utf-32le";
  if (start.startsWith("0000")) return "utf-32be";
  if (/^(?:fffe|..00)/.test(start)) return "utf-16le";
  return /^(?:feff|00)/.test(start) ? "utf-16be" : "utf-8";
}
