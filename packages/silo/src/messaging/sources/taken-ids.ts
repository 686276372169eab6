import { createHash } from "node:crypto";
import type { Clock } from "@quern/core/environment";
import { defineTable } from "@quern/core/state";
import type { StateRecord } from "../../storage/state/index.ts";
import { StateTable } from "../../storage/tables/index.ts";

/** Messages that were stored, and whose acknowledgement failed or was never heard of. This is a stored format. */
interface Doubt {
  readonly digests: readonly string[];
  readonly since: number;
}

/** By a count. */
const Doubts = defineTable<number, Doubt>("doubts", { key: "integer" });
const MOST_DOUBTED = 100_000;
/** So many take at most a tenth of the record. */
const RECORD_BYTES_FOR_EACH = 400;
const SHORTEST_MEMORY_MS = 24 * 3_600_000;
const MOST_ACKNOWLEDGED = 10_000;
/** A back end may change as few as 32 rows in a write, and dead letters need most of them. */
const DELETES_IN_A_WRITE = 4;

/** Of one size, however long the broker's ids are. */
export function digestOf(id: string): string {
  return createHash("sha256").update(id).digest().toString("base64url", 0, 15);
}

/** The messages that a queue may give again although they have been stored. */
export class TakenIds {
  readonly #table: StateTable<number, Doubt>;
  readonly #clock: Clock;
  readonly #capacity: number;
  /** Oldest first, each with the digests that are still in doubt. */
  readonly #rows = new Map<number, { readonly digests: Set<string>; readonly since: number }>();
  readonly #rowOf = new Map<string, number>();
  /** Those of the last batch that are not acknowledged yet. The record itself holds them. */
  readonly #latest = new Set<string>();
  /** A copy may have been on its way when the message was acknowledged. */
  readonly #acknowledged = new Set<string>();
  #nextRow = 0;

  constructor(state: StateRecord<unknown>, clock: Clock) {
    const { rowLimits, recordBytes } = state.provider;
    this.#table = new StateTable(state, Doubts);
    this.#clock = clock;
    this.#capacity = Math.min(
      MOST_DOUBTED,
      rowLimits === undefined ? recordBytes / RECORD_BYTES_FOR_EACH : MOST_DOUBTED,
    );
  }

  get latest(): string[] {
    return [...this.#latest];
  }

  async load(latest: readonly string[]): Promise<void> {
    for (const { key, value } of await this.#table.list({ limit: 2 * MOST_DOUBTED })) this.#enter(key, value);
    for (const digest of latest) this.#latest.add(digest);
  }

  has(digest: string): boolean {
    return this.#latest.has(digest) || this.#rowOf.has(digest) || this.#acknowledged.has(digest);
  }

  /** Whether new messages can be taken. When it is full, it forgets those that have not come back for a day. */
  makeRoom(): boolean {
    for (const { digests, since } of this.#rows.values()) {
      if (this.#rowOf.size < this.#capacity || this.#clock.wallTime() - since < SHORTEST_MEMORY_MS) break;
      for (const digest of digests) this.#rowOf.delete(digest);
      digests.clear();
    }
    return this.#rowOf.size < this.#capacity;
  }

  /** Begins a batch. The changes to the table are stored with the record's next write. */
  begin(digests: readonly string[]): void {
    const settled = [...this.#rows].filter(([, row]) => row.digests.size === 0).slice(0, DELETES_IN_A_WRITE);
    for (const [key] of settled) {
      this.#table.delete(key);
      this.#rows.delete(key);
    }
    if (this.#latest.size > 0) {
      const doubt = { digests: this.latest, since: this.#clock.wallTime() };
      this.#table.put(this.#nextRow, doubt);
      this.#enter(this.#nextRow, doubt);
    }
    this.#latest.clear();
    for (const digest of digests) this.#latest.add(digest);
  }

  noteAcknowledged(digest: string): void {
    this.#latest.delete(digest);
    this.#rows.get(this.#rowOf.get(digest) ?? -1)?.digests.delete(digest);
    this.#rowOf.delete(digest);
    this.#acknowledged.add(digest);
    if (this.#acknowledged.size > MOST_ACKNOWLEDGED)
      this.#acknowledged.delete(this.#acknowledged.values().next().value as string);
  }

  #enter(key: number, { digests, since }: Doubt): void {
    this.#rows.set(key, { digests: new Set(digests), since });
    for (const digest of digests) this.#rowOf.set(digest, key);
    this.#nextRow = key + 1;
  }
}
