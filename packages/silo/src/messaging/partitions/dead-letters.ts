import type { ListedLetter } from "@quern/client/features/management";
import {
  type LetterSummary,
  packSubscriber,
  splitStreamId,
  subscriberId,
  unpackSubscriber,
} from "@quern/client/features/streams";
import type { Environment } from "@quern/core/environment";
import { messageOf } from "@quern/core/errors";
import { defineState } from "@quern/core/state";
import type { RecordAddress } from "@quern/core/stores";
import { overloaded } from "../../grains/activations/index.ts";
import type { StateTable } from "../../storage/tables/index.ts";
import { type KeeperPage, LETTER_PAGE_BYTES } from "../dead-letters/index.ts";
import { type PlacedEvent, packStoredEvent, type StoredEvent, unpackStoredEvent } from "./events.ts";
import { type Member, memberIdOf } from "./member.ts";
import { type PartitionRecord, pagesOf } from "./partition-record.ts";
import type { Rosters } from "./rosters.ts";
import { digestOf, Letters, type StoredStreamLetter } from "./stored.ts";

type LetterKey = [stream: string, subscriber: string, place: number];

/** This is a stored format. */
type Apart = StoredEvent | { readonly batch: readonly (readonly [place: number, StoredEvent])[] };

const EventApart = defineState("letter", (): Apart | undefined => undefined);
/** A larger event, or any where there are no rows, gets a record of its own. */
const ROW_EVENT_BYTES = 64 * 1024;
/** Past this share of a record without rows, a failing event is retried and holds its lane up, so that nothing is dropped. */
const FULL_ENOUGH = 0.8;
const MOST_LISTED = 10_000;
const LATEST_LETTERS = 5;
const ERROR_CHARACTERS = 200;

export function keyOfLetter({ stream, subscriber, place }: LetterSummary): LetterKey {
  return [digestOf(stream), memberIdOf(unpackSubscriber(subscriber)), place];
}

function parseHandle(handle: string): LetterKey | undefined {
  const [, stream, subscriber, place] = /^([\w-]{22})\.([\w-]{22})\.(\d{1,15})$/.exec(handle) ?? [];
  return stream === undefined || subscriber === undefined ? undefined : [stream, subscriber, Number(place)];
}

function summaryOf(letter: StoredStreamLetter): LetterSummary {
  const { stream, subscriber, place, error, failedAt } = letter;
  return { id: keyOfLetter(letter).join("."), stream, subscriber, place, error, failedAt };
}

/** One partition's dead letters. Each holds its event, and so outlives the stream's retention. */
export class DeadLetters {
  readonly table: StateTable<LetterKey, StoredStreamLetter>;
  readonly #record: PartitionRecord;
  readonly #rosters: Rosters;
  readonly #environment: Environment;
  readonly #removing = new Map<string, Promise<void>>();

  constructor(record: PartitionRecord, rosters: Rosters, environment: Environment) {
    this.table = record.table(Letters);
    this.#record = record;
    this.#rosters = rosters;
    this.#environment = environment;
  }

  /** In the order of their events. */
  async of(stream: string): Promise<LetterSummary[]> {
    const all: LetterSummary[] = [];
    for await (const rows of pagesOf(this.table, { prefix: [digestOf(stream)] })) {
      if (all.push(...rows.map(({ value }) => summaryOf(value))) >= MOST_LISTED) break;
    }
    return all.slice(0, MOST_LISTED).sort((a, b) => a.place - b.place);
  }

  /** With `stream`, only a letter of that one, and also by the id that the first release gave it. */
  async find(handle: string, stream?: string): Promise<StoredStreamLetter | undefined> {
    const key = parseHandle(handle);
    if (key !== undefined) return stream === undefined || key[0] === digestOf(stream) ? this.table.get(key) : undefined;
    if (stream === undefined) return undefined;
    for await (const rows of pagesOf(this.table, { prefix: [digestOf(stream)] })) {
      const found = rows.find(({ value }) => value.id === handle);
      if (found !== undefined) return found.value;
    }
    return undefined;
  }

  async list(after: string | undefined, limit: number): Promise<KeeperPage> {
    const page = await this.table.page({ after: parseHandle(after ?? ""), limit }, LETTER_PAGE_BYTES);
    const letters: ListedLetter[] = [];
    let size = 0;
    for (const { value } of page.rows) {
      if (size > LETTER_PAGE_BYTES) return { letters, isLast: false };
      const { id, stream, subscriber: to, error, failedAt } = summaryOf(value);
      const { namespace, encodedKey } = splitStreamId(stream);
      const bytes = (await this.eventsOf(value))[0]?.bytes ?? new Uint8Array();
      size += bytes.length;
      letters.push({ id, handle: id, from: [namespace, encodedKey], to, method: undefined, bytes, error, failedAt });
    }
    return { letters, isLast: page.isLast };
  }

  /** The letter and the member's cursor change in one write. A batch that cannot be split is one letter. */
  async add(member: Member, events: readonly PlacedEvent[], err: unknown): Promise<void> {
    const [event, last] = [events[0], events.at(-1)] as [PlacedEvent, PlacedEvent];
    const note = events.length > 1 ? `With the ${events.length - 1} events after it in its batch: ` : "";
    const record = this.#record;
    const { clock, random } = this.#environment;
    const { stream, place } = event;
    const { moves } = member;
    if (record.fullness > FULL_ENOUGH)
      throw overloaded("The stream's storage has no rows, and no room for more dead letters. Replay or discard some.");
    // After a crash or a rewind, it may be one already.
    const earlier =
      place <= member.buriedThrough ? await this.table.get([member.roster.digest, member.id, place]) : undefined;
    // It then stands for its own events alone.
    const end = earlier === undefined ? last.place : ((await this.eventsOf(earlier)).at(-1) ?? event).place;
    const isApart = !record.hasRows || events.length > 1 || event.bytes.length > ROW_EVENT_BYTES;
    const letter: StoredStreamLetter = earlier ?? {
      id: isApart ? random.id() : "",
      stream,
      subscriber: packSubscriber(member),
      place,
      error: (note + messageOf(err)).slice(0, ERROR_CHARACTERS).toWellFormed(),
      failedAt: clock.wallTime(),
      run: member.run,
      event: isApart ? undefined : packStoredEvent(event),
    };
    if (isApart && earlier === undefined) await this.#putApart(letter.id, events);
    if (member.moves !== moves) return earlier === undefined ? this.#deleteApart(letter) : undefined;
    const buriedThrough = Math.max(end, member.buriedThrough);
    Object.assign(member, { next: end + 1, buriedThrough, refusals: 0, refusedSince: undefined, retries: undefined });
    const stage = (): void => {
      if (earlier !== undefined) return;
      this.table.put(keyOfLetter(letter), letter);
      record.value.letters++;
      record.value.latestLetters = [...record.value.latestLetters, summaryOf(letter)].slice(-LATEST_LETTERS);
    };
    await this.#rosters.save(member, { rows: 1, bytes: isApart ? 4_096 : 2 * event.bytes.length + 4_096, stage });
    record.host.log.error({ err, stream, to: subscriberId(member) }, "An event has become a dead letter");
  }

  async eventsOf({ id, place, event }: StoredStreamLetter): Promise<PlacedEvent[]> {
    if (event !== undefined) return [unpackStoredEvent(event, place)];
    const { storage } = this.#record;
    const stored = await storage.read(this.#address(id));
    const value = stored?.data && storage.records.decode(stored.data, EventApart, () => "A dead letter").value;
    if (!value) return [];
    return "batch" in value
      ? value.batch.map(([at, each]) => unpackStoredEvent(each, at))
      : [unpackStoredEvent(value, place)];
  }

  /** Two removals of one letter count once. */
  remove(letter: StoredStreamLetter): Promise<void> {
    const { id } = summaryOf(letter);
    let removing = this.#removing.get(id);
    if (removing === undefined)
      this.#removing.set(id, (removing = this.#remove(letter, id).finally(() => this.#removing.delete(id))));
    return removing;
  }

  async #remove(letter: StoredStreamLetter, id: string): Promise<void> {
    const record = this.#record;
    const key = keyOfLetter(letter);
    if ((await this.table.get(key)) === undefined) return;
    record.reserve(1);
    this.table.delete(key);
    record.value.letters--;
    record.value.latestLetters = record.value.latestLetters.filter((latest) => latest.id !== id);
    await record.writeSoon();
    await this.#deleteApart(letter);
    const { rows } = await this.table.page({ prefix: [key[0], key[1]], limit: 1 }, LETTER_PAGE_BYTES);
    if (rows.length > 0) return;
    // One that is running or being saved may have a new letter. It then keeps its mark, which costs only a row.
    await this.#rosters.using(letter.stream, unpackSubscriber(letter.subscriber), (member) => {
      if (member.buriedThrough < 0 || member.writes > 0 || member.lane === "running") return undefined;
      member.buriedThrough = -1;
      return this.#rosters.save(member);
    });
  }

  async #putApart(id: string, events: readonly PlacedEvent[]): Promise<void> {
    const batch = events.map((event) => [event.place, packStoredEvent(event)] as const);
    const apart: Apart | undefined = batch.length === 1 ? batch[0]?.[1] : { batch };
    const { storage, host } = this.#record;
    const change = {
      is: "put",
      data: storage.records.encode(EventApart.version, apart, "event"),
    } as const;
    await storage.write({ address: this.#address(id), expectedEtag: undefined, change }, host);
  }

  async #deleteApart({ id, event }: StoredStreamLetter): Promise<void> {
    if (event === undefined) await this.#record.deleteRecord(`letter:${id}`);
  }

  #address(id: string): RecordAddress {
    return this.#record.addressOf(`letter:${id}`);
  }
}
