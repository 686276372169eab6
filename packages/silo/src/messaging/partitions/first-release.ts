import {
  type LetterSummary,
  type PackedSubscriber,
  splitStreamId,
  unpackSubscriber,
} from "@quern/client/features/streams";
import { defineState, type StateDefinition } from "@quern/core/state";
import { keyOfLetter } from "./dead-letters.ts";
import { memberIdOf } from "./member.ts";
import type { PartitionRecord } from "./partition-record.ts";
import { digestOf, Lagging, Letters, Members, type StoredMember, type TimeMark } from "./stored.ts";

// The three records in which the first release kept a partition, and the move from them.

interface Checkpoint {
  readonly head: number;
  readonly lanes: readonly (readonly [stream: string, subscriber: PackedSubscriber, next: number])[];
  readonly marks: readonly TimeMark[];
}

/**
 * Version 2 says that the partition has moved, or is moving. A silo of the first release cannot read it, and so hands
 * the partition to a silo that can.
 */
export const FirstCheckpoint: StateDefinition<Checkpoint | null> = defineState<Checkpoint | null>(
  "checkpoint",
  () => null,
).migrate((checkpoint) => checkpoint);
const Subscribed = defineState("subscriptions", () => new Map<string, [PackedSubscriber, since: number][]>());
const LetterIndex = defineState("letters", (): LetterSummary[] => []);

interface Moving {
  readonly stream: string;
  readonly subscriber: PackedSubscriber;
  run: number;
  since?: number;
  next?: number;
  buriedThrough: number;
}

async function read<T>(
  record: PartitionRecord,
  definition: StateDefinition<T>,
): Promise<{ value: T; etag: string | undefined }> {
  const stored = await record.storage.read(record.addressOf(definition.name));
  const subject = (): string => `The record "${definition.name}" of ${record.host.label}`;
  const value =
    stored?.data === undefined
      ? definition.initial()
      : record.storage.records.decode(stored.data, definition, subject).value;
  return { value, etag: stored?.etag };
}

async function writeCheckpoint(
  record: PartitionRecord,
  checkpoint: Checkpoint | null,
  expectedEtag: string | undefined,
): Promise<string | undefined> {
  const data = record.storage.records.encode(FirstCheckpoint.version, checkpoint, "checkpoint");
  return record.storage.write(
    { address: record.addressOf(FirstCheckpoint.name), expectedEtag, change: { is: "put", data } },
    record.host,
  );
}

/**
 * Stages what the first release kept, and gives its position, if it had one. Until the record's `origin` is set, a
 * crash only means that this is done again.
 */
export async function adoptFirstRelease(record: PartitionRecord): Promise<number | undefined> {
  const { value: checkpoint, etag } = await read(record, FirstCheckpoint);
  await writeCheckpoint(record, checkpoint, etag);
  if (checkpoint === null) return undefined;
  const [{ value: subscribed }, { value: letters }] = await Promise.all([
    read(record, Subscribed),
    read(record, LetterIndex),
  ]);
  const members = new Map<string, Moving>();
  const memberOf = (stream: string, subscriber: PackedSubscriber): Moving => {
    const name = JSON.stringify([stream, subscriber]);
    if (!members.has(name)) members.set(name, { stream, subscriber, run: 0, buriedThrough: -1 });
    return members.get(name) as Moving;
  };
  const { value } = record;
  Object.assign(value, { serial: 0, lagging: 0, members: new Map(), letters: 0, marks: [...checkpoint.marks] });
  for (const [stream, all] of subscribed)
    for (const [subscriber, since] of all) Object.assign(memberOf(stream, subscriber), { since, run: ++value.serial });
  for (const [stream, subscriber, next] of checkpoint.lanes) memberOf(stream, subscriber).next = next;
  const kept = new Map(letters.map((letter) => [keyOfLetter(letter).join(), letter]));
  for (const letter of kept.values()) {
    const member = memberOf(letter.stream, letter.subscriber);
    member.buriedThrough = Math.max(member.buriedThrough, letter.place);
    record.reserve(1);
    record.table(Letters).put(keyOfLetter(letter), { ...letter, run: member.run, event: undefined });
    value.letters++;
  }
  value.latestLetters = letters.slice(-5).map((letter) => ({ ...letter, id: keyOfLetter(letter).join(".") }));
  await stageMembers(record, [...members.values()]);
  return checkpoint.head;
}

async function stageMembers(record: PartitionRecord, members: readonly Moving[]): Promise<void> {
  const { value } = record;
  const [table, lagging] = [record.table(Members), record.table(Lagging)];
  for (const [index, { stream, subscriber, run, since, next, buriedThrough }] of members.entries()) {
    const key: [string, string] = [digestOf(stream), memberIdOf(unpackSubscriber(subscriber))];
    const stored: StoredMember = [subscriber, run, since, next, buriedThrough];
    const { namespace } = splitStreamId(stream);
    record.reserve(2);
    table.put(key, stored);
    value.members.set(namespace, (value.members.get(namespace) ?? 0) + 1);
    if (next !== undefined) lagging.put(key, [stream, stored]);
    if (next !== undefined) value.lagging++;
    if (index % 1_000 === 999) await record.write();
  }
}

/** Once the move is durable. If this is cut short, what is left is never read. */
export async function dropFirstRelease(record: PartitionRecord): Promise<void> {
  await Promise.all([Subscribed, LetterIndex].map(({ name }) => record.deleteRecord(name)));
  await writeCheckpoint(record, null, (await read(record, FirstCheckpoint)).etag);
}
