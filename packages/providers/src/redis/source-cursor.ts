import { StorageError } from "@quern/core/errors";
import type { LogBatch, LogCursor, LogMessage, ReadLimits } from "@quern/core/stores";
import { type Connection, ownBytes } from "./connection.ts";
import { readScript } from "./script.ts";

/** One script, so that the counts describe the very stream that the entries came from. */
const READ = readScript(`
if redis.call('EXISTS', KEYS[1]) == 0 then return {} end
local info, fields = {}, redis.call('XINFO', 'STREAM', KEYS[1])
for at = 1, #fields, 2 do info[fields[at]] = fields[at + 1] end
if info['entries-added'] == nil then return redis.error_reply('A source needs Redis 7 or later') end
local entries, after, bytes, wanted = {}, ARGV[1], 0, 1
local most, enough = tonumber(ARGV[2]), tonumber(ARGV[3])
while #entries < most and bytes < enough do
  local count = math.min(wanted, most - #entries)
  local page = redis.call('XRANGE', KEYS[1], '(' .. after, '+', 'COUNT', count)
  for _, entry in ipairs(page) do
    if bytes >= enough then break end
    for _, part in ipairs(entry[2]) do bytes = bytes + #part end
    entries[#entries + 1], after = entry, entry[1]
  end
  if #page < count then break end
  wanted = math.max(1, math.min(256, math.floor((enough - bytes) * #entries / (bytes + 1))))
end
local first = info['first-entry'] and info['first-entry'][1] or ''
return {info['entries-added'], info['length'], first, info['last-generated-id'], entries}`);

type Entry = readonly [id: Buffer, fields: Buffer[]];
type Reply = [] | [added: number, length: number, firstId: Buffer, lastId: Buffer, entries: Entry[]];

/** Ids have gaps, so only a count can tell whether Redis has removed entries that were not read. */
interface Place {
  readonly id: string;
  /** How many of the stream's entries have been read, reported as lost, or removed before the source began. */
  readonly count: number;
}

const BEFORE_ALL = "0-0";

/** This is a stored format. */
function positionOf({ id, count }: Place): string {
  return `${id}#${count}`;
}

function placeOf(position: string): Place {
  const [, id, count] = /^(\d+-\d+)#(\d+)$/.exec(position) ?? [];
  if (id !== undefined) return { id, count: Number(count) };
  throw new StorageError(`The stored position "${position}" is not one of Redis. Give this source a name of its own.`);
}

function isBefore(id: string, other: string): boolean {
  const [[time = 0n, number = 0n], [otherTime = 0n, otherNumber = 0n]] = [
    id.split("-").map(BigInt),
    other.split("-").map(BigInt),
  ];
  return time < otherTime || (time === otherTime && number < otherNumber);
}

export async function endOf(connection: Connection, stream: string): Promise<string> {
  const [count = 0, , , id = BEFORE_ALL] = await connection.read<Reply>(READ, [stream], [BEFORE_ALL, 0, 0]);
  return positionOf({ id: String(id), count });
}

/** It polls, so that any number of streams share one connection. */
export class RedisCursor implements LogCursor {
  readonly #connection: Connection;
  readonly #stream: string;
  readonly #field: string;
  #place: Place | undefined;

  constructor(connection: Connection, stream: string, field: string, after: string | undefined) {
    this.#connection = connection;
    this.#stream = stream;
    this.#field = field;
    this.#place = after === undefined ? undefined : placeOf(after);
  }

  async read({ maxMessages, maxBytes }: ReadLimits): Promise<LogBatch> {
    const after = this.#place?.id ?? BEFORE_ALL;
    const reply = await this.#connection.read<Reply>(READ, [this.#stream], [after, maxMessages, maxBytes]);
    if (reply.length === 0) {
      this.#place ??= { id: after, count: 0 };
      return { messages: [] };
    }
    const [added, length, firstId, lastId, entries] = reply;
    if (isBefore(String(lastId), after)) {
      throw new StorageError(
        `The Redis stream "${this.#stream}" ends at ${String(lastId)}, and has been read up to ${after}. If it was ` +
          "made anew with lower ids, give the source a new name.",
      );
    }
    const removed = added - length;
    let place = this.#place ?? { id: after, count: removed };
    let lost: LogBatch["lost"];
    // These are the two cases in which it is known how many of the entries that are left have been read: all, or none.
    const isAtEnd = entries.length === 0;
    if (isAtEnd || isBefore(after, String(firstId))) {
      const missing = (isAtEnd ? added : removed) - place.count;
      place = { id: isAtEnd ? String(lastId) : after, count: place.count + missing };
      if (missing > 0) lost = { through: positionOf(place), count: missing };
      // The key was deleted and made anew, and nobody knows what it held by then.
      else if (missing < 0 && !isAtEnd) lost = { through: positionOf(place) };
    }
    const messages = entries.map(([id, fields]) =>
      this.#messageOf((place = { id: String(id), count: place.count + 1 }), fields),
    );
    this.#place = place;
    return { messages, lost };
  }

  async close(): Promise<void> {}

  #messageOf(place: Place, fields: readonly Buffer[]): LogMessage {
    const headers: [string, string][] = [];
    let data: Uint8Array = new Uint8Array();
    for (let at = 0; at < fields.length; at += 2) {
      const [name, value] = [String(fields[at]), fields[at + 1] as Buffer];
      if (name === this.#field) data = ownBytes(value);
      else headers.push([name, String(value)]);
    }
    return {
      position: positionOf(place),
      data,
      headers: Object.fromEntries(headers),
      timestamp: Number.parseInt(place.id, 10),
    };
  }
}
