import { EVENTS_PER_ENTRY, type Subscriber } from "@quern/client/features/streams";
import { overloaded } from "../../grains/activations/index.ts";
import type { Archive } from "./archive.ts";
import type { Checkpoints } from "./checkpoints.ts";
import type { DeadLetters } from "./dead-letters.ts";
import type { Feed } from "./feed.ts";
import type { Member } from "./member.ts";
import { pagesOf } from "./partition-record.ts";
import { digestOf } from "./stored.ts";
import type { SubscriptionSetup, Subscriptions } from "./subscriptions.ts";

export interface DeletionSetup extends SubscriptionSetup {
  readonly archive: Archive;
  readonly feed: Feed;
  readonly letters: DeadLetters;
  readonly subscriptions: Subscriptions;
  readonly checkpoints: Checkpoints;
  recall(subscriber: Subscriber, stream: string, run: number): Promise<void>;
}

/** The rest of a record without rows is for subscriptions, cursors and dead letters. */
const FULL_ENOUGH = 0.5;

/** Voids an open delivery, and forgets the failures of events that are gone. */
function skipTo({ lanes }: DeletionSetup, member: Member, place: number): void {
  if (member.next === undefined || member.next >= place) return;
  Object.assign(member, { refusals: 0, refusedSince: undefined, retries: undefined });
  lanes.open(member, place);
}

/** Hides the stream's events in one write, and then removes what it has. Gives how many grains had yet to get some. */
export async function deleteStream(setup: DeletionSetup, stream: string): Promise<number> {
  const { record, log, feed, rosters } = setup;
  if (record.fullness > FULL_ENOUGH && !record.value.deleted.has(stream))
    throw overloaded(
      "The stream's storage has no rows, and no room for more deletions until their events have expired.",
    );
  const roster = rosters.of(stream);
  const waiting = new Set([...roster.members.values()].filter(({ next }) => next !== undefined).map(({ id }) => id));
  record.value.deleted.set(stream, [log.head * EVENTS_PER_ENTRY, record.value.serial]);
  for (const member of roster.members.values()) skipTo(setup, member, log.head * EVENTS_PER_ENTRY);
  log.forget(stream);
  feed.forget();
  const isWalking = roster.walk !== undefined;
  await record.write();
  await finishDeletion(setup, stream, (member) => {
    if (member.next !== undefined || isWalking) waiting.add(member.id);
  });
  const undelivered = waiting.size;
  if (undelivered > 0)
    record.host.log.warn({ stream, subscribers: undelivered }, "A stream was deleted with undelivered events");
  return undelivered;
}

/** It may be repeated, and is after a crash. What has been subscribed or published since the deletion stays. */
export async function finishDeletion(
  setup: DeletionSetup,
  stream: string,
  onMember?: (member: Member) => void,
): Promise<void> {
  const { record, archive, rosters, letters, subscriptions, checkpoints } = setup;
  const deletion = record.value.deleted.get(stream);
  if (deletion === undefined) return;
  const [place, serial] = deletion;
  const digest = digestOf(stream);
  const end = async (member: Member): Promise<void> => {
    if (member.run > serial) return;
    onMember?.(member);
    skipTo(setup, member, place);
    if (member.since === undefined) return;
    const { run, mayBeOnItsWay } = await subscriptions.end(member);
    if (mayBeOnItsWay) await setup.recall(member, stream, run);
  };
  for await (const rows of pagesOf(rosters.table, { prefix: [digest] })) {
    const roster = rosters.of(stream);
    await Promise.all(rows.map(({ key: [, id], value }) => end(rosters.adopt(roster, id, value))));
    rosters.evict(false);
  }
  for await (const rows of pagesOf(letters.table, { prefix: [digest] }))
    await Promise.all(rows.filter(({ value }) => value.place < place).map(({ value }) => letters.remove(value)));
  if (!archive.isUsed) return;
  do await checkpoints.saveAll();
  while (record.value.filed * EVENTS_PER_ENTRY < place);
  await archive.erase(digest, place);
  if (record.value.deleted.get(stream) === deletion) record.value.deleted.delete(stream);
  setup.feed.forget();
  await record.write();
}
