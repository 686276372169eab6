import { type Codec, unpackWire, type Wire } from "@quern/core/codec";
import { decodeKey, type GrainId } from "@quern/core/contracts";
import { InvalidArgumentError } from "@quern/core/errors";
import { integerOption, optionsObject, parseOptions } from "@quern/core/option-parsing";
import * as v from "valibot";

/** Chooses dead letters. */
export interface DeadLetterQuery {
  readonly kind?: "stream" | "outbox" | "source" | undefined;
  /** Of the sender or the receiver. */
  readonly grainType?: string | undefined;
  /** Default 1,000, and at most 10,000. */
  readonly limit?: number | undefined;
  /** The `cursor` of the last letter of the page before. */
  readonly after?: string | undefined;
}

/** A stream event or an outbox message that its receiver kept refusing, or an outside message that a source could not decode. */
export interface DeadLetterInfo {
  readonly kind: "stream" | "outbox" | "source";
  readonly id: string;
  /** The grain that sent the message. For a stream's letter, the stream's name and key; for a source's, its name and partition. */
  readonly from: GrainId;
  /** The grain that refused it. For an event that an outbox could not publish, the stream's name and key. */
  readonly to: GrainId;
  /** Undefined for an event. */
  readonly method: string | undefined;
  /** The call's arguments, or the event or `SourceMessage` alone. Undefined if they have a type that this process has not registered. */
  readonly args: readonly unknown[] | undefined;
  /** The message of the last error. */
  readonly error: string;
  readonly failedAt: Date;
  readonly cursor: string;
  /** Delivers it again as the same message, and removes it if that succeeds. */
  replay(): Promise<void>;
  discard(): Promise<void>;
}

type PackedGrain = readonly [type: string, encodedKey: string];

/** A letter as its keeper lists it. This is a wire format. */
export interface ListedLetter {
  readonly id: string;
  /** Names it to its keeper, and sorts as the keeper lists. */
  readonly handle: string;
  readonly from: PackedGrain;
  readonly to: PackedGrain;
  readonly method: string | undefined;
  /** A list that starts with the arguments, or with the event. */
  readonly bytes: Uint8Array;
  readonly error: string;
  readonly failedAt: number;
}

/** Names a letter in the cluster. This is a wire format. */
export type LetterCursor = readonly [kind: DeadLetterInfo["kind"], keeperKey: string, handle: string];

/** This is a wire format. */
export interface LetterPage {
  readonly letters: readonly (readonly [LetterCursor, ListedLetter])[];
  /** Where to go on. A page can be empty and still have it. */
  readonly next: LetterCursor | undefined;
}

/** What management asks for a page. This is a wire format. */
export interface LetterQuestion extends Pick<DeadLetterQuery, "kind" | "grainType"> {
  readonly limit: number;
  readonly after: LetterCursor | undefined;
}

export type LetterRequest = "deadLetters" | "replayLetter" | "discardLetter";

const KINDS = ["stream", "outbox", "source"] as const;

const query = optionsObject({
  kind: v.optional(v.picklist(KINDS, 'must be "stream", "outbox" or "source"')),
  grainType: v.optional(v.string()),
  limit: v.optional(v.pipe(integerOption(1), v.maxValue(10_000, "must be at most 10,000")), 1_000),
  after: v.optional(v.string()),
});

function cursorOf(text: string): LetterCursor {
  try {
    const parts: unknown = JSON.parse(Buffer.from(text, "base64url").toString());
    return v.parse(v.tuple([v.picklist(KINDS), v.string(), v.string()]), parts);
  } catch {
    throw new InvalidArgumentError('"after" must be the cursor of a dead letter.');
  }
}

function argsOf(codec: Codec, { bytes, method }: ListedLetter): unknown[] | undefined {
  try {
    const [first] = unpackWire(new Uint8Array(bytes)) as Wire[];
    return method === undefined ? [codec.restore(first)] : codec.restoreArguments(first as Wire[]);
  } catch {
    return undefined;
  }
}

function idOf([type, encodedKey]: PackedGrain): GrainId {
  return { type, key: decodeKey(encodedKey) };
}

export async function listDeadLetters(
  ask: (question: [name: LetterRequest, argument: unknown]) => Promise<unknown>,
  codec: Codec,
  given: DeadLetterQuery,
): Promise<DeadLetterInfo[]> {
  const { kind, grainType, limit, after: start } = parseOptions("deadLetters", query, given, InvalidArgumentError);
  const found: DeadLetterInfo[] = [];
  let after = start === undefined ? undefined : cursorOf(start);
  do {
    const question: LetterQuestion = { kind, grainType, limit: limit - found.length, after };
    const page = (await ask(["deadLetters", question])) as LetterPage;
    for (const [cursor, letter] of page.letters) {
      found.push({
        kind: cursor[0],
        id: letter.id,
        from: idOf(letter.from),
        to: idOf(letter.to),
        method: letter.method,
        args: argsOf(codec, letter),
        error: letter.error,
        failedAt: new Date(letter.failedAt),
        cursor: Buffer.from(JSON.stringify(cursor)).toString("base64url"),
        replay: async () => void (await ask(["replayLetter", cursor])),
        discard: async () => void (await ask(["discardLetter", cursor])),
      });
    }
    after = page.next;
  } while (after !== undefined && found.length < limit);
  return found;
}
