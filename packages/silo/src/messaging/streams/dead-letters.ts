import {
  type LetterSummary,
  packSubscriber,
  type Subscriber,
  splitStreamId,
  subscriberId,
} from "@quern/client/features/streams";
import type { Environment } from "@quern/core/environment";
import { messageOf } from "@quern/core/errors";
import { defineState, type PersistentState } from "@quern/core/state";
import type { RecordAddress } from "@quern/core/stores";
import { type Activation, overloaded } from "../../grains/activations/index.ts";
import { openState, type StorageProvider } from "../../storage/state/index.ts";
import { type KeeperPage, LETTER_PAGE_BYTES } from "../dead-letters/index.ts";
import { type PlacedEvent, packStoredEvent, type StoredEvent, unpackStoredEvent } from "./events.ts";

const Index = defineState("letters", (): LetterSummary[] => []);
const Letter = defineState("letter", (): StoredEvent | undefined => undefined);
/** Past this, a failing event is retried and holds its lane up, so that nothing is dropped. */
const MAX_LETTERS = 1_000;

/** One partition's dead letters: an index, and a record for each event, which so outlives the log's retention. */
export class DeadLetters {
  readonly #activation: Activation;
  readonly #storage: StorageProvider;
  readonly #environment: Environment;
  readonly #index: PersistentState<LetterSummary[]>;

  constructor(activation: Activation, storage: StorageProvider, environment: Environment) {
    this.#activation = activation;
    this.#storage = storage;
    this.#environment = environment;
    this.#index = openState(activation, storage, Index);
  }

  get all(): readonly LetterSummary[] {
    return this.#index.value;
  }

  find(stream: string, id: string): LetterSummary | undefined {
    return this.all.find((letter) => letter.id === id && letter.stream === stream);
  }

  streamOf(id: string): string {
    return this.all.find((letter) => letter.id === id)?.stream ?? "";
  }

  lastPlaceOf({ grainType, encodedKey }: Subscriber, stream: string): number {
    const isOwn = (letter: LetterSummary): boolean =>
      letter.stream === stream && letter.subscriber[0] === grainType && letter.subscriber[1] === encodedKey;
    return this.all.reduce((last, letter) => (isOwn(letter) ? Math.max(last, letter.place) : last), -1);
  }

  async list(after: string = "", limit: number): Promise<KeeperPage> {
    const waiting = this.all.filter(({ id }) => id > after).sort((a, b) => (a.id < b.id ? -1 : 1));
    const letters: KeeperPage["letters"][number][] = [];
    let size = 0;
    for (const letter of waiting) {
      if (letters.length === limit || size > LETTER_PAGE_BYTES) return { letters, isLast: false };
      const { id, stream, subscriber: to, error, failedAt } = letter;
      const { namespace, encodedKey } = splitStreamId(stream);
      const bytes = (await this.eventOf(letter))?.bytes;
      if (bytes === undefined) continue;
      size += bytes.length;
      letters.push({ id, handle: id, from: [namespace, encodedKey], to, method: undefined, bytes, error, failedAt });
    }
    return { letters, isLast: true };
  }

  async add(subscriber: Subscriber, event: PlacedEvent, err: unknown): Promise<void> {
    const { clock, random } = this.#environment;
    if (this.all.length >= MAX_LETTERS)
      throw overloaded(`A partition keeps ${MAX_LETTERS} dead letters. Replay or discard some.`);
    const { stream, place } = event;
    const id = random.id();
    const change = {
      is: "put",
      data: this.#storage.records.encode(Letter.version, packStoredEvent(event), "event"),
    } as const;
    await this.#storage.write({ address: this.#address(id), expectedEtag: undefined, change }, this.#activation);
    this.#index.value.push({
      id,
      stream,
      subscriber: packSubscriber(subscriber),
      place,
      error: messageOf(err).slice(0, 200),
      failedAt: clock.wallTime(),
    });
    await this.#index.write();
    this.#activation.log.error({ err, stream, to: subscriberId(subscriber) }, "An event has become a dead letter");
  }

  async eventOf({ id, place }: LetterSummary): Promise<PlacedEvent | undefined> {
    const stored = await this.#storage.read(this.#address(id));
    if (stored?.data === undefined) return undefined;
    const { value } = this.#storage.records.decode(stored.data, Letter, () => "A dead letter");
    return value && unpackStoredEvent(value, place);
  }

  async remove({ id }: LetterSummary): Promise<void> {
    this.#index.value = this.all.filter((letter) => letter.id !== id);
    await this.#index.write();
    const address = this.#address(id);
    const stored = await this.#storage.read(address);
    if (stored !== undefined)
      await this.#storage.write({ address, expectedEtag: stored.etag, change: { is: "delete" } }, this.#activation);
  }

  #address(id: string): RecordAddress {
    return this.#storage.address(this.#activation.grainType, this.#activation.encodedKey, `letter:${id}`);
  }
}
