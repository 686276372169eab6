import {
  EVENTS_PER_ENTRY,
  type LetterSummary,
  type PackedSubscriber,
  splitStreamId,
  unpackSubscriber,
} from "@quern/client/features/streams";
import { RecordTooLargeError } from "@quern/core/errors";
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

const MEMBERS_PER_WRITE = 1_000;
/** Shares of a record without rows, as for new subscriptions and cursors. */
const FULL_OF_MEMBERS = 0.9;
const FULL_OF_CURSORS = 0.7;
/** Each reads all that is staged. */
const FULLNESS_CHECKS = 256;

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
 * Stages what the first release kept, and gives the position to go on from, if it had one. Until the record's `origin`
 * is set, a crash only means that this is done again.
 */
export async function adoptFirstRelease(record: PartitionRecord): Promise<number | undefined> {
  const { value: checkpoint, etag } = await read(record, FirstCheckpoint);
  // Before the first row, or the first release could take the partition back and outdate it.
  if (record.hasRows) await writeCheckpoint(record, checkpoint, etag);
  const head = checkpoint === null ? undefined : await stageAll(record, checkpoint);
  // Without rows nothing has been written yet, so one that does not fit stays the first release's.
  if (!record.hasRows) await writeCheckpoint(record, checkpoint, etag);
  return head;
}

async function stageAll(record: PartitionRecord, checkpoint: Checkpoint): Promise<number> {
  const [{ value: subscribed }, { value: letters }] = await Promise.all([
    read(record, Subscribed),
    read(record, LetterIndex),
  ]);
  const byName = new Map<string, Moving>();
  const memberOf = (stream: string, subscriber: PackedSubscriber): Moving => {
    const name = JSON.stringify([stream, subscriber]);
    if (!byName.has(name)) byName.set(name, { stream, subscriber, run: 0, buriedThrough: -1 });
    return byName.get(name) as Moving;
  };
  const { value } = record;
  Object.assign(value, { serial: 0, lagging: 0, members: new Map(), letters: 0, marks: [...checkpoint.marks] });
  for (const [stream, all] of subscribed)
    for (const [subscriber, since] of all) Object.assign(memberOf(stream, subscriber), { since, run: ++value.serial });
  for (const [stream, subscriber, next] of checkpoint.lanes) memberOf(stream, subscriber).next = next;
  const kept = [...new Map(letters.map((letter) => [keyOfLetter(letter).join(), letter])).values()];
  for (const letter of kept) {
    const member = memberOf(letter.stream, letter.subscriber);
    member.buriedThrough = Math.max(member.buriedThrough, letter.place);
    record.reserve(1);
    record.table(Letters).put(keyOfLetter(letter), { ...letter, run: member.run, event: undefined });
    value.letters++;
  }
  value.latestLetters = kept.slice(-5).map((letter) => ({ ...letter, id: keyOfLetter(letter).join(".") }));
  const members = [...byName.values()];
  if (!record.hasRows) return Math.min(checkpoint.head, stageInRecord(record, members));
  for (const [index, member] of members.entries()) {
    stageMember(record, member, member.next);
    if (index % MEMBERS_PER_WRITE === MEMBERS_PER_WRITE - 1) await record.write();
  }
  return checkpoint.head;
}

/** One record has less room than three. Gives the position of the first cursor that is left out. */
function stageInRecord(record: PartitionRecord, members: readonly Moving[]): number {
  for (const member of members) if (isLasting(member)) stageMember(record, member, undefined);
  if (record.fullness > FULL_OF_MEMBERS) {
    const { serial, letters } = record.value;
    throw new RecordTooLargeError(
      `${record.host.label} has ${serial} subscriptions and ${letters} dead letters from the first release, which do not fit in one record ` +
        `of the storage provider "${record.storage.name}". Nothing was changed. Remove some through a silo of that release, or copy the state to a back end with rows.`,
    );
  }
  const behind = members.filter((member) => member.next !== undefined);
  behind.sort((a, b) => (a.next as number) - (b.next as number));
  const step = Math.ceil(behind.length / FULLNESS_CHECKS);
  for (const [index, member] of behind.entries()) {
    if (index % step === 0 && record.fullness > FULL_OF_CURSORS)
      return Math.floor((member.next as number) / EVENTS_PER_ENTRY);
    stageMember(record, member, member.next, isLasting(member));
  }
  return Number.POSITIVE_INFINITY;
}

/** Whether it has a row also while it is not behind. */
function isLasting({ since, buriedThrough }: Moving): boolean {
  return since !== undefined || buriedThrough >= 0;
}

function stageMember(record: PartitionRecord, member: Moving, next: number | undefined, isCounted = false): void {
  const { stream, subscriber, run, since, buriedThrough } = member;
  const { value } = record;
  const key: [string, string] = [digestOf(stream), memberIdOf(unpackSubscriber(subscriber))];
  const stored: StoredMember = [subscriber, run, since, next, buriedThrough];
  const { namespace } = splitStreamId(stream);
  record.reserve(2);
  record.table(Members).put(key, stored);
  if (!isCounted) value.members.set(namespace, (value.members.get(namespace) ?? 0) + 1);
  if (next === undefined) return;
  record.table(Lagging).put(key, [stream, stored]);
  value.lagging++;
}

/** Once the move is durable. If this is cut short, what is left is never read. */
export async function dropFirstRelease(record: PartitionRecord): Promise<void> {
  await Promise.all([Subscribed, LetterIndex].map(({ name }) => record.deleteRecord(name)));
  await writeCheckpoint(record, null, (await read(record, FirstCheckpoint)).etag);
}
