import type { ListedLetter } from "@quern/client/features/management";
import { splitStreamId } from "@quern/client/features/streams";
import { wireBytes } from "@quern/client/transport/links";
import { defineState, defineTable } from "@quern/core/state";
import { type Binding, overloaded, runFiltered, type Turn } from "../../grains/activations/index.ts";
import { type GrainTypeSpec, runtimeBinding } from "../../grains/catalog/index.ts";
import type { ActivationHost } from "../../grains/parts/index.ts";
import {
  type DeliveryNeeds,
  deliver,
  HEAR_OF_LETTER,
  idOfLetter,
  KEEP_LETTER,
  LETTERS_GRAIN,
  openLetter,
  type StoredLetter,
  unpackMessage,
} from "../../storage/outbox/index.ts";
import { openState, type SectionKeeper, type StateRecord, type StorageProvider } from "../../storage/state/index.ts";
import { StateTable } from "../../storage/tables/index.ts";
import { type KeeperPage, keeperBindings, LETTER_PAGE_BYTES, type LetterKeeper, Replays } from "./keeper.ts";

export interface OutboxLetterNeeds extends DeliveryNeeds {
  readonly commits: SectionKeeper;
  storageFor(grainType: string, provider: string): StorageProvider;
  readonly serveOnce: (turn: Turn, handle: () => unknown) => unknown;
  /** A silo of the first release would take a replay for a repeat, and skip it. */
  isClusterUpgraded(): boolean;
  readonly hasMethod: (grainType: string, method: string) => boolean;
}

const Letters = defineState("letters", () => ({}));
/** By the time of failure and the id. */
const Kept = defineTable<string, StoredLetter>("kept", { key: "string" });

function handleOf(letter: StoredLetter): string {
  return `${String(Math.round(letter.failedAt)).padStart(15, "0")} ${idOfLetter(letter)}`;
}

function listed(letter: StoredLetter): ListedLetter {
  const { from, error, failedAt } = letter;
  const { target, bytes } = unpackMessage(letter.message);
  const common = { id: idOfLetter(letter), handle: handleOf(letter), from, bytes, error, failedAt };
  if (target.is === "method") return { ...common, to: [target.grainType, target.encodedKey], method: target.name };
  const { namespace, encodedKey } = splitStreamId(target.stream);
  return { ...common, to: [namespace, encodedKey], method: undefined };
}

/** The grain that keeps the dead letters of all the outboxes in one storage provider. */
class OutboxLetters implements LetterKeeper {
  readonly #needs: OutboxLetterNeeds;
  readonly #state: StateRecord<object>;
  readonly #kept: StateTable<string, StoredLetter>;
  readonly #replays = new Replays();

  constructor(needs: OutboxLetterNeeds, host: ActivationHost) {
    this.#needs = needs;
    this.#state = openState(host, needs.storageFor(LETTERS_GRAIN, host.encodedKey).forRuntime, Letters, needs.commits);
    this.#kept = new StateTable(this.#state, Kept);
  }

  /** A record that is full refuses, and the letter then waits in its sender's outbox. */
  keep(letter: StoredLetter): Promise<void> {
    const { provider, section } = this.#state;
    if (provider.rowLimits === undefined && wireBytes(section) + wireBytes(letter) > 0.9 * provider.recordBytes)
      throw overloaded(
        `The storage provider "${provider.name}" has no room for more dead letters. Replay or discard some.`,
      );
    return this.#state.commit(() => this.#kept.put(handleOf(letter), letter));
  }

  async listLetters(after: string | undefined, limit: number): Promise<KeeperPage> {
    const { rows, isLast } = await this.#kept.page({ after, limit }, LETTER_PAGE_BYTES);
    return { letters: rows.map(({ value }) => listed(value)), isLast };
  }

  replayLetter(handle: string): Promise<void> {
    return this.#replays.run(handle, async () => {
      const letter = await this.#kept.get(handle);
      if (letter === undefined) return;
      if (!this.#needs.isClusterUpgraded())
        throw overloaded("A dead letter cannot be replayed until every silo is upgraded.");
      const { sender, message } = letter;
      const { number } = message;
      await deliver(this.#needs, unpackMessage(message), { sender, number, buriedThrough: number, isReplay: true });
      await this.discardLetter(handle);
    });
  }

  discardLetter(handle: string): Promise<void> {
    this.#kept.delete(handle);
    return this.#state.write();
  }
}

export function lettersGrain(needs: OutboxLetterNeeds): GrainTypeSpec {
  const keep = runtimeBinding(KEEP_LETTER, {
    run: ({ instance }, [letter]: [StoredLetter], turn) =>
      needs.serveOnce(turn, () => (instance as OutboxLetters).keep(letter)),
  });
  return {
    name: LETTERS_GRAIN,
    version: 1,
    key: "string",
    options: { idleMs: 60_000 },
    bindings: [keep, ...keeperBindings],
    construct: (activation) => new OutboxLetters(needs, activation),
  };
}

export function hookBinding({ codec, serveOnce, hasMethod }: OutboxLetterNeeds): Binding {
  return runtimeBinding(HEAR_OF_LETTER, {
    access: "write",
    run: ({ instance, grainType, log }, [letter]: [StoredLetter], turn) => {
      if (typeof instance?.onDeadLetter !== "function") return undefined;
      // The first release did not reserve the name, so a contract may have such a method, with other parameters.
      if (hasMethod(grainType, "onDeadLetter"))
        return log.warn(
          {},
          "onDeadLetter is in the contract, so it is not called as the hook. Leave it out to make it one",
        );
      const hear = ([heard]: unknown[]): unknown => instance.onDeadLetter?.(heard as ReturnType<typeof openLetter>);
      return serveOnce(turn, async () => void (await runFiltered(turn, [openLetter(codec, letter)], hear)));
    },
  });
}
