import type { LetterCursor, LetterPage, LetterQuestion } from "@quern/client/features/management";
import { PARTITION_GRAIN } from "@quern/client/features/streams";
import { InvalidArgumentError } from "@quern/core/errors";
import { LETTERS_GRAIN } from "../../storage/outbox/index.ts";
import type { KeeperPage, LetterKeeper } from "./keeper.ts";
import { readerOf, type SourceKeeperNeeds, sourceKeepers } from "./source-keepers.ts";

export interface LetterOfficeNeeds extends SourceKeeperNeeds {
  storageNames(): string[];
  /** The keys of the stream partitions that have been used. */
  partitionKeys(): Promise<string[]>;
}

const KEEPER_TYPES = { outbox: LETTERS_GRAIN, stream: PARTITION_GRAIN } as const;
const PAGE_LETTERS = 256;

/** Finds the dead letters of outboxes, sources and streams for an operator, one keeper after another. */
export class LetterOffice {
  readonly #needs: LetterOfficeNeeds;

  constructor(needs: LetterOfficeNeeds) {
    this.#needs = needs;
  }

  async list({ kind, grainType, limit, after }: LetterQuestion): Promise<LetterPage> {
    const outboxes = (kind ?? "outbox") === "outbox" ? this.#needs.storageNames() : [];
    const sources = (kind ?? "source") === "source" ? await sourceKeepers(this.#needs) : [];
    const streams = (kind ?? "stream") === "stream" ? await this.#needs.partitionKeys() : [];
    const keepers = [
      ...outboxes.toSorted().map((key): LetterCursor => ["outbox", key, ""]),
      ...sources.toSorted().map((key): LetterCursor => ["source", key, ""]),
      ...streams.toSorted().map((key): LetterCursor => ["stream", key, ""]),
    ];
    const [keeper, following] = keepers.filter(
      ([each, key]) => after === undefined || each > after[0] || (each === after[0] && key >= after[1]),
    );
    if (keeper === undefined) return { letters: [], next: undefined };
    const at = (handle: string): LetterCursor => [keeper[0], keeper[1], handle];
    const start = after?.[0] === keeper[0] && after[1] === keeper[1] && after[2] !== "" ? after[2] : undefined;
    const count = grainType === undefined ? Math.min(limit, PAGE_LETTERS) : PAGE_LETTERS;
    const page = (await this.#ask(keeper, "listLetters", [start, count])) as KeeperPage;
    const chosen = page.letters.filter(
      ({ from, to }) =>
        grainType === undefined || to[0] === grainType || (keeper[0] === "outbox" && from[0] === grainType),
    );
    const last = page.letters.at(-1);
    return {
      letters: chosen.slice(0, limit).map((letter) => [at(letter.handle), letter]),
      next: page.isLast || last === undefined ? following : at(last.handle),
    };
  }

  async replay(cursor: LetterCursor): Promise<void> {
    await this.#ask(cursor, "replayLetter", [cursor[2]]);
  }

  async discard(cursor: LetterCursor): Promise<void> {
    await this.#ask(cursor, "discardLetter", [cursor[2]]);
  }

  #ask([kind, key]: LetterCursor, method: keyof LetterKeeper, args: unknown[]): Promise<unknown> {
    if ((kind !== "source" && !Object.hasOwn(KEEPER_TYPES, kind)) || typeof key !== "string")
      throw new InvalidArgumentError("That names no dead letter.");
    return this.#needs.callGrain(kind === "source" ? readerOf(key) : [KEEPER_TYPES[kind], key], method, args);
  }
}
