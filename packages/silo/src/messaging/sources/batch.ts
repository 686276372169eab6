import { isThrown, OverloadedError } from "@quern/core/errors";
import { type Decoded, type DecodedEvent, type DecoderSetup, decodeMessage } from "./decoder.ts";
import type { Arrival } from "./feed.ts";
import type { Room } from "./room.ts";
import { type SourceLetter, type SourceLetters, sizeOfLetter } from "./source-letters.ts";

/** What one write stores. */
export interface Batch {
  /** How many of the arrivals it covers. */
  readonly count: number;
  readonly events: readonly DecodedEvent[];
  readonly letters: readonly SourceLetter[];
}

export interface BatchSetup {
  readonly decoder: DecoderSetup;
  readonly letters: Pick<SourceLetters, "ofRefused">;
  readonly room: Room;
  /** What further dead letters may take. */
  readonly letterBytes: number;
}

/** A back end may change as few as 32 rows in a write. */
const MOST_LETTERS = 24;
/** The rest of the silo must get its turn, however slow the user's function is. */
const LONGEST_DECODING_MS = 50;

export function noRoomForLetters(): OverloadedError {
  return new OverloadedError(
    "The source's storage provider has no room for more dead letters. Replay or discard some.",
  );
}

/** Decodes as many of the first arrivals as one write takes. It throws if even the first has to wait. */
export async function cutBatch(setup: BatchSetup, arrivals: readonly Arrival[]): Promise<Batch> {
  const { decoder, room } = setup;
  const endAt = decoder.clock.now() + LONGEST_DECODING_MS;
  const events: DecodedEvent[] = [];
  const letters: SourceLetter[] = [];
  let { letterBytes } = setup;
  let count = 0;
  let bytes = 0;
  for (const { message } of arrivals) {
    let decoded: Decoded;
    let letter: SourceLetter | undefined;
    try {
      const decoding = decodeMessage(decoder, message);
      decoded = decoding instanceof Promise ? await decoding : decoding;
    } catch (error) {
      const mustWait = decoder.signal.aborted || isThrown(error, OverloadedError);
      letter = setup.letters.ofRefused(message, error);
      decoded = { events: [], bytes: sizeOfLetter(letter) };
      letterBytes -= decoded.bytes;
      if (count === 0 && (mustWait || letterBytes < 0)) throw mustWait ? error : noRoomForLetters();
      if (mustWait || letterBytes < 0) break;
    }
    if (count > 0 && bytes + decoded.bytes > room.write) break;
    count++;
    bytes += decoded.bytes;
    for (const event of decoded.events) events.push(event);
    if (letter !== undefined) letters.push(letter);
    if (bytes >= room.batch || letters.length >= MOST_LETTERS || decoder.clock.now() > endAt) break;
  }
  return { count, events, letters };
}
