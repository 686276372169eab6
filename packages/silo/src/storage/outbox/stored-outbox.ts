import type { RecordData } from "@quern/core/stores";
import {
  digestKey,
  integerKey,
  ROW_OWNERS,
  type RowKey,
  type RowSection,
  rangeOf,
  sectionBytes,
  withOwnedRows,
} from "../rows/index.ts";
import { type Amendment, contentOfRow, type StateRecord } from "../state/index.ts";
import { type Message, packMessage, receiverOf, type StoredMessage, unpackMessage } from "./message.ts";

/**
 * The fields of a record's runtime section that hold its outbox. A receiver's messages in rows are all older than those
 * in the record. This is a stored format.
 */
export interface OutboxSection extends RowSection {
  /** Names this state to receivers. */
  readonly sender?: string;
  readonly sent?: number;
  /** Oldest first. */
  readonly outbox?: readonly StoredMessage[] | undefined;
  /** What the messages in rows take. */
  readonly spilledBytes?: number;
  /** The highest number that has become a dead letter. */
  readonly buriedThrough?: number;
}

/** What it takes to remove a message. */
export interface MessageStub {
  readonly number: number;
  readonly receiver: string;
  readonly size: number;
}

/** An outbox with no more than this never touches a row. */
const FEW_MESSAGES = 16;
const FEW_BYTES = 8_192;
const PAGE_BYTES = 1024 * 1024;
const DISCOVERY_ROWS = 256;

export function outboxOf(state: StateRecord<unknown>): OutboxSection {
  return (state.section ?? {}) as OutboxSection;
}

export function countMessages({ outbox, rows }: OutboxSection): number {
  return (outbox?.length ?? 0) + (rows?.messages ?? 0);
}

export function bytesOfMessages({ outbox = [], spilledBytes = 0 }: OutboxSection): number {
  return outbox.reduce((sum, { bytes }) => sum + bytes.length, spilledBytes);
}

function rowKeyOf(receiver: string, number: number): RowKey {
  return ROW_OWNERS.message + digestKey(receiver) + integerKey(number);
}

function countSpilled(section: OutboxSection, count: number, bytes: number): OutboxSection {
  const messages = (section.rows?.messages ?? 0) + count;
  return { ...withOwnedRows(section, { messages }), spilledBytes: (section.spilledBytes ?? 0) + bytes };
}

export function shouldSpill(section: OutboxSection): boolean {
  const { outbox = [], rows } = section;
  if (outbox.length === 0) return false;
  return (rows?.messages ?? 0) > 0 || outbox.length > FEW_MESSAGES || bytesOfMessages(section) > FEW_BYTES;
}

/** Moves the oldest messages of the record to rows, as far as the write has room. */
export function spillMessages(amendment: Amendment<OutboxSection>): void {
  const { section, room } = amendment;
  if (room === 0 || !shouldSpill(section)) return;
  const moved = section.outbox?.slice(0, room) ?? [];
  for (const stored of moved) amendment.put(rowKeyOf(receiverOf(unpackMessage(stored)), stored.number), stored);
  const rest = { ...section, outbox: section.outbox?.slice(room) };
  amendment.section = countSpilled(rest, moved.length, bytesOfMessages({ outbox: moved }));
}

/** Gives those that the write had room to remove. */
export function removeMessages(
  amendment: Amendment<OutboxSection>,
  stubs: ReadonlyMap<number, MessageStub>,
): MessageStub[] {
  const { outbox = [] } = amendment.section;
  const removed = outbox.flatMap(({ number }) => stubs.get(number) ?? []);
  const inRecord = new Set(removed);
  if (removed.length > 0)
    amendment.section = { ...amendment.section, outbox: outbox.filter(({ number }) => !stubs.has(number)) };
  let bytes = 0;
  for (const stub of stubs.values()) {
    if (amendment.room === 0) break;
    if (inRecord.has(stub)) continue;
    amendment.delete(rowKeyOf(stub.receiver, stub.number));
    removed.push(stub);
    bytes += stub.size;
  }
  if (removed.length > inRecord.size)
    amendment.section = countSpilled(amendment.section, inRecord.size - removed.length, -bytes);
  return removed;
}

/** Says whether the write had room. */
export function rewriteMessage(amendment: Amendment<OutboxSection>, message: Message): boolean {
  const { outbox = [] } = amendment.section;
  const at = outbox.findIndex(({ number }) => number === message.number);
  if (at >= 0) amendment.section = { ...amendment.section, outbox: outbox.with(at, packMessage(message)) };
  else if (amendment.room === 0) return false;
  else amendment.put(rowKeyOf(receiverOf(message), message.number), packMessage(message));
  return true;
}

function messageInRow(state: StateRecord<unknown>, data: RecordData): Message {
  const stored = contentOfRow(state, data) as StoredMessage;
  return unpackMessage({ ...stored, bytes: sectionBytes(stored.bytes) });
}

/** The next of one receiver's messages that are numbered from after `after` through `through`. */
export function readMessages(
  state: StateRecord<unknown>,
  receiver: string,
  { after, through, limit }: { readonly after: number; readonly through: number; readonly limit: number },
): Promise<{ readonly messages: Message[]; readonly isLast: boolean }> {
  // Before the rows are read, since a write may move these there meanwhile.
  const inRecord = (outboxOf(state).outbox ?? [])
    .map(unpackMessage)
    .filter((message) => message.number > after && message.number <= through && receiverOf(message) === receiver);
  const range = {
    from: rowKeyOf(receiver, after + 1),
    to: rowKeyOf(receiver, through + 1),
    limit,
    enoughBytes: PAGE_BYTES,
  };
  return state.rows.range(range, ({ rows, isLast }) => {
    const messages = rows.map(({ data }) => messageInRow(state, data));
    const last = messages.at(-1)?.number ?? after;
    return { messages: isLast ? [...messages, ...inRecord.filter(({ number }) => number > last)] : messages, isLast };
  });
}

/** Skips over each receiver's backlog. */
export async function receiversInRows(state: StateRecord<unknown>): Promise<Set<string>> {
  const receivers = new Set<string>();
  const all = rangeOf(ROW_OWNERS.message);
  for (let { from } = all; ; ) {
    const query = { from, to: all.to, limit: DISCOVERY_ROWS, enoughBytes: PAGE_BYTES };
    const { rows, isLast } = await state.rows.range(query, (page) => page);
    const found = rows.map(({ data }) => receiverOf(messageInRow(state, data)));
    for (const receiver of found) receivers.add(receiver);
    if (isLast) return receivers;
    from = rangeOf(ROW_OWNERS.message + digestKey(found.at(-1) as string)).to;
  }
}
