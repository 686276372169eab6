import { createReadStream } from "node:fs";
import { TextDecoder } from "node:util";
import { Mistake } from "../terminal/index.ts";

const ENCODING_BY_MARK: Readonly<Record<string, string>> = { fffe: "utf-16le", feff: "utf-16be" };

/**
 * The lines of a file in UTF-8, or in UTF-16 with a byte-order mark. `readline` would replace the bytes that it cannot
 * decode, and from Node 24 it also ends a line at U+2028 and U+2029, which JSON leaves as they are in a string.
 */
export async function* linesOf(file: string): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  function decode(bytes?: Buffer): string {
    decoder ??= new TextDecoder(ENCODING_BY_MARK[bytes?.toString("hex", 0, 2) ?? ""], { fatal: true });
    try {
      return decoder.decode(bytes, { stream: bytes !== undefined });
    } catch {
      throw new Mistake(
        `${file} has bytes that are not ${decoder.encoding.toUpperCase()}. Use the file as it was exported.`,
      );
    }
  }
  let unfinished = "";
  let endedInReturn = false;
  for await (const bytes of createReadStream(file)) {
    const text = decode(bytes as Buffer);
    const [first, ...others] = (endedInReturn ? text.replace(/^\n/, "") : text).split(/\r\n?|\n/);
    endedInReturn = text.endsWith("\r");
    unfinished += first;
    for (const line of others) {
      yield unfinished;
      unfinished = line;
    }
  }
  yield unfinished + decode();
}
