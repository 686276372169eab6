import type { ListedLetter } from "@quern/client/features/management";
import type { Binding } from "../../grains/activations/index.ts";
import { runtimeBinding } from "../../grains/catalog/index.ts";

/** This is a wire format. */
export interface KeeperPage {
  readonly letters: readonly ListedLetter[];
  readonly isLast: boolean;
}

/** A grain of the runtime's that holds dead letters. A letter that is gone needs no replay or discard. */
export interface LetterKeeper {
  /** A page may be short, to bound its bytes. */
  listLetters(after: string | undefined, limit: number): Promise<KeeperPage>;
  replayLetter(handle: string): Promise<void>;
  discardLetter(handle: string): Promise<void>;
}

export const LETTER_PAGE_BYTES: number = 1024 * 1024;

export const keeperBindings: readonly Binding[] = (["listLetters", "replayLetter", "discardLetter"] as const).map(
  (name) =>
    runtimeBinding(name, {
      run: ({ instance }, [handle, limit]: [string, number]) =>
        name === "listLetters"
          ? (instance as LetterKeeper)[name](handle, limit)
          : (instance as LetterKeeper)[name](handle),
    }),
);

/** Lets the replays of one letter share one delivery. A second could come after the receiver has forgotten the first. */
export class Replays {
  readonly #running = new Map<string, Promise<void>>();

  run(handle: string, replay: () => Promise<void>): Promise<void> {
    let running = this.#running.get(handle);
    if (running === undefined)
      this.#running.set(handle, (running = replay().finally(() => this.#running.delete(handle))));
    return running;
  }
}
