import type { ListedLetter } from "@quern/client/features/management";
import { type Codec, packWire, unpackWire, type Wire } from "@quern/core/codec";
import type { Clock } from "@quern/core/environment";
import { InvalidArgumentError, messageOf } from "@quern/core/errors";
import { defineTable } from "@quern/core/state";
import type { LogBatch } from "@quern/core/stores";
import type { SourceMessage } from "@quern/core/streams";
import type { StateRecord } from "../../storage/state/index.ts";
import { StateTable } from "../../storage/tables/index.ts";
import { type KeeperPage, LETTER_PAGE_BYTES } from "../dead-letters/index.ts";

/** This is a stored format. */
export interface SourceLetter {
  /** A packed list that starts with the message. */
  readonly bytes: Uint8Array;
  /** Whether it can be replayed: it holds all of the message, and none of that has taken effect. */
  readonly isWhole: boolean;
  readonly error: string;
  readonly failedAt: number;
}

export interface LetterSetup {
  readonly source: string;
  readonly partition: string;
  readonly codec: Codec;
  readonly clock: Clock;
  readonly maxBytes: number;
}

/** By a count. */
const Letters = defineTable<number, SourceLetter>("letters", { key: "integer" });
const LONGEST_ERROR = 1_000;
const PUBLISHED_LATE = "decode published after it had ended, and those events were left out. Await what it needs.";

export function sizeOfLetter({ bytes, error }: SourceLetter): number {
  return bytes.length + Buffer.byteLength(error) + 128;
}

/** One partition's dead letters. They are rows of its reader's record, so each is stored with the position after it. */
export class SourceLetters {
  readonly #setup: LetterSetup;
  readonly #table: StateTable<number, SourceLetter>;
  readonly #encodedKey: string;

  constructor(state: StateRecord<unknown>, setup: LetterSetup) {
    this.#setup = setup;
    this.#table = new StateTable(state, Letters);
    this.#encodedKey = state.host.encodedKey;
  }

  ofRefused(message: SourceMessage, cause: unknown): SourceLetter {
    const { maxBytes } = this.#setup;
    const error = messageOf(cause).slice(0, LONGEST_ERROR);
    const whole = message.data.length < maxBytes ? this.#letter(message, true, error) : undefined;
    if (whole !== undefined && sizeOfLetter(whole) <= maxBytes) return whole;
    const { partition, position, timestamp, data } = message;
    const start = { partition, position, timestamp, data: data.subarray(0, maxBytes / 2) };
    return this.#letter(start, false, `${error} (The message takes ${data.length} bytes, so only its start is kept.)`);
  }

  /** It cannot be replayed, since the message counts as read, and some of its events may have been published. */
  ofLate(message: SourceMessage): SourceLetter {
    return { ...this.ofRefused(message, PUBLISHED_LATE), isWhole: false };
  }

  ofLost({ through, count }: NonNullable<LogBatch["lost"]>, after: string | undefined): SourceLetter {
    const message = { partition: this.#setup.partition, position: through, data: new Uint8Array() };
    const span = after === undefined ? `up to ${through}` : `after ${after} and up to ${through}`;
    const what = count === undefined ? "messages" : count === 1 ? "1 message" : `${count} messages`;
    return this.#letter(
      message,
      false,
      `The broker removed ${what} that had not been read, ${span}. Raise its retention.`,
    );
  }

  /** It is stored with the record's next write. */
  put(number: number, letter: SourceLetter): void {
    this.#table.put(number, letter);
  }

  delete(handle: string): void {
    this.#table.delete(Number(handle));
  }

  /** Undefined if the letter is gone. */
  async messageOf(handle: string): Promise<SourceMessage | undefined> {
    const letter = await this.#table.get(Number(handle));
    if (letter === undefined) return undefined;
    if (letter.isWhole) return this.#setup.codec.restore((unpackWire(letter.bytes) as Wire[])[0]) as SourceMessage;
    throw new InvalidArgumentError(
      "This dead letter cannot be replayed: it does not hold a whole message, or decode published late. Discard it.",
    );
  }

  async list(after: string | undefined, limit: number): Promise<KeeperPage> {
    const { source, partition } = this.#setup;
    const query = { after: after === undefined ? undefined : Number(after), limit };
    const { rows, isLast } = await this.#table.page(query, LETTER_PAGE_BYTES);
    const place = [source, this.#encodedKey] as const;
    const letters = rows.map(({ key, value: { bytes, error, failedAt } }): ListedLetter => {
      const [id, handle] = [`${source}/${partition}/${key}`, String(key).padStart(16, "0")];
      return { id, handle, from: place, to: place, method: undefined, bytes, error, failedAt };
    });
    return { letters, isLast };
  }

  #letter(message: SourceMessage, isWhole: boolean, error: string): SourceLetter {
    const { codec, clock } = this.#setup;
    const bytes = new Uint8Array(
      packWire([codec.capture({ ...message, data: new Uint8Array(message.data) }, "message")]),
    );
    return { bytes, isWhole, error, failedAt: clock.wallTime() };
  }
}
