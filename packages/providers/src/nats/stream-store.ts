import type { StoredMsg } from "@nats-io/jetstream";
import { StateVersionError } from "@quern/core/errors";
import type { LogAddress, LogBounds, LogPage, StreamStore } from "@quern/core/stores";
import { keyOf } from "../cloud/index.ts";
import { apiCodeOf, type Connection } from "./connection.ts";
import { DEFAULT_MAX_PAYLOAD, HEADER_ROOM } from "./limits.ts";

const LAYOUT = "1";
const LAYOUT_HEADER = "Quern-Layout";
/** Where the log ended before this entry. The oldest entry's says how far the log has been trimmed. */
const FROM_HEADER = "Quern-From";
/** The second comes from a cluster, while another append to the subject is under way. */
const WRONG_LAST_SEQUENCE: readonly (number | undefined)[] = [10_071, 10_164];
const PAGE_BYTES = 4 * 1024 * 1024;

/** Each log is a subject of one JetStream stream. A position is a sequence number of that stream, so it has gaps. */
export class NatsStreamStore implements StreamStore {
  readonly keepsHistory = true;
  readonly maxEntryBytes: number;
  readonly #connection: Connection;
  readonly #stream: string;

  constructor(connection: Connection, stream: string, maxMessageBytes: number) {
    this.#connection = connection;
    this.#stream = stream;
    this.maxEntryBytes = Math.min(maxMessageBytes, DEFAULT_MAX_PAYLOAD) - HEADER_ROOM;
  }

  async bounds(log: LogAddress): Promise<LogBounds> {
    const oldest = await this.#entryFrom(log, 0);
    const last = oldest && (await this.#lastEntry(log));
    if (oldest === undefined || last === undefined) return { first: 0, next: 0 };
    return { first: Number(oldest.header.get(FROM_HEADER)), next: last.seq + 1 };
  }

  append(log: LogAddress, expectedNext: number, data: Uint8Array): Promise<number | undefined> {
    const headers = {
      [LAYOUT_HEADER]: LAYOUT,
      [FROM_HEADER]: String(expectedNext),
      "Nats-Expected-Last-Subject-Sequence": String(Math.max(expectedNext - 1, 0)),
    };
    const publication = { subject: this.#subjectOf(log), data, headers };
    return this.#connection.run(() =>
      this.#connection.publish(publication).catch((error: unknown) => {
        if (WRONG_LAST_SEQUENCE.includes(apiCodeOf(error))) return undefined;
        throw error;
      }),
    );
  }

  /** One request for each entry. A consumer would be state on the server, for each reader of each log. */
  async read(log: LogAddress, from: number, limit: number): Promise<LogPage> {
    const entries: LogPage["entries"][number][] = [];
    let [next, bytes] = [from, 0];
    while (entries.length < limit && bytes < PAGE_BYTES) {
      const message = await this.#entryFrom(log, next);
      if (message === undefined) break;
      const { seq: position, data } = message;
      entries.push({ position, data });
      next = position + 1;
      bytes += data.length;
    }
    return { entries, next };
  }

  /** The last entry always stays: NATS forgets an empty subject's sequence, and would take a former owner's append. */
  async trim(log: LogAddress, before: number): Promise<void> {
    const seq = Math.min(before, (await this.#lastEntry(log))?.seq ?? 0);
    // To NATS, 0 and 1 mean everything.
    if (seq <= 1) return;
    const filter = this.#subjectOf(log);
    await this.#connection.run(() => this.#connection.manager.streams.purge(this.#stream, { filter, seq }));
  }

  async #entryFrom(log: LogAddress, position: number): Promise<StoredMsg | undefined> {
    const query = { seq: Math.max(position, 1), next_by_subj: this.#subjectOf(log) };
    return this.#checked(await this.#connection.message(this.#stream, query));
  }

  async #lastEntry(log: LogAddress): Promise<StoredMsg | undefined> {
    return this.#checked(await this.#connection.message(this.#stream, { last_by_subj: this.#subjectOf(log) }));
  }

  #checked(message: StoredMsg | undefined): StoredMsg | undefined {
    if (message === undefined || message.header.get(LAYOUT_HEADER) === LAYOUT) return message;
    throw new StateVersionError(
      `Message ${message.seq} of the NATS stream "${this.#stream}" is from a later release, or from another program. ` +
        "Upgrade this silo, or delete that message. Other programs' subjects are read with natsSource().",
    );
  }

  #subjectOf({ serviceId, provider, partition }: LogAddress): string {
    return `${this.#stream}.${keyOf(serviceId, provider)}.${partition}`;
  }
}
