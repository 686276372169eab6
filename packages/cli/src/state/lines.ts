import { createReadStream } from "node:fs";
import { TextDecoder } from "node:util";
import { encodingOf } from "@quern/silo/host/config-files";
import { Mistake } from "../terminal/index.ts";

function decoderFor(file: string, start: Buffer = Buffer.alloc(0)): TextDecoder {
  const encoding = encodingOf(start);
  if (!encoding.startsWith("utf-32")) return new TextDecoder(encoding, { fatal: true });
  throw new Mistake(`${file} has bytes that are not UTF-8 or UTF-16. Use the file as it was exported.`);
}

/**
 * The lines of a file in UTF-8 or UTF-16. `readline` would replace the bytes that it cannot
 * decode, and from Node 24 it also ends a line at U+2028 and U+2029, which JSON leaves as they are in a string.
 */
export async function* linesOf(file: string): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  function decode(bytes?: Buffer): string {
    decoder ??= decoderFor(file, bytes);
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
