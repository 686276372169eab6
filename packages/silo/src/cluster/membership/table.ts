import { backOffMs } from "@quern/core/environment";
import { messageOf, StorageError } from "@quern/core/errors";
import type { MembershipChange, MembershipEntry, MembershipStore, MembershipTable } from "@quern/core/stores";
import type { Lifetime } from "./lifetime.ts";
import type { MembershipSetup } from "./membership.ts";
import { Pulse } from "./pulse.ts";
import { encodeRow, rowsToRemove, type SiloRecord, type Snapshot, snapshotOf } from "./rows.ts";

/** The new record of one silo. */
export interface Edit {
  readonly siloId: string;
  readonly record: SiloRecord;
}

export interface TableOwner {
  onSnapshot(snapshot: Snapshot): void;
  /** After `onSnapshot`, if the read brought a new version. */
  onRead(table: MembershipTable, startedAt: number): void;
  onWritten(version: number, change: MembershipChange): void;
  /** The table no longer counts this silo in. `reason` completes "The silo ...". */
  onDisowned(reason: string): void;
  fencedThrough(): number;
}

/** How far a table that answers late can stretch `tableTimeoutMs`. */
const LONGEST_STRETCH = 5;
const CUT_OFF =
  "could not reach most of the other silos, though they ran. Check that it can connect to their addresses";
const WIPED = "The table was wiped or restored from a backup, or the silo was evicted long ago";

/** This silo's copy of the membership table, and its only way to the store. Every call has a deadline. */
export class Table {
  snapshot: Snapshot = { version: 0, rows: new Map() };
  /** The highest version that it has heard of, which its copy may not have reached. */
  latestVersion = 0;
  readonly pulse: Pulse;
  readonly #store: MembershipStore;
  readonly #setup: MembershipSetup;
  readonly #lifetime: Lifetime;
  readonly #owner: TableOwner;
  /** Of the last answer to each operation, also if that came past its deadline. */
  readonly #tripsMs = { read: 0, update: 0, heartbeat: 0 };
  #reading: Promise<void> | undefined;

  constructor(store: MembershipStore, setup: MembershipSetup, lifetime: Lifetime, owner: TableOwner) {
    this.pulse = new Pulse(setup.options.heartbeatMs);
    this.#store = store;
    this.#setup = setup;
    this.#lifetime = lifetime;
    this.#owner = owner;
  }

  /** Joins the read that is under way, if there is one. */
  read(): Promise<void> {
    this.#reading ??= this.#read().finally(() => {
      this.#reading = undefined;
    });
    return this.#reading;
  }

  /** Whether the heartbeat was taken. */
  async heartbeat(): Promise<boolean> {
    const { clusterId, siloId } = this.#setup;
    const versionBefore = this.snapshot.version;
    const sentAt = this.#lifetime.now();
    const version = await this.#call("heartbeat", () => this.#store.heartbeat(clusterId, siloId));
    if (version === undefined) return false;
    this.pulse.noteTaken(sentAt, this.#lifetime.now());
    this.latestVersion = Math.max(this.latestVersion, version);
    // A lower version may only be a little old. A read tells that apart from a table that has gone back.
    if (version < versionBefore || this.latestVersion > this.snapshot.version) this.readInBackground();
    return true;
  }

  readInBackground(): void {
    this.read().catch((err: unknown) => this.#setup.log.debug({ err }, "Could not read the membership table"));
  }

  /**
   * Writes what `decide` gives for the latest snapshot, and asks it again after each conflict or failure. A failed
   * write may have landed, so `decide` must give undefined when there is nothing left to do.
   */
  async change(limitMs: number, decide: (snapshot: Snapshot) => Edit | undefined): Promise<void> {
    const giveUpAt = this.#lifetime.now() + limitMs;
    let triedVersion: number | undefined;
    for (let attempt = 0; ; attempt++) {
      let cause: unknown = "other silos kept changing it";
      try {
        // The silo that won may have told this one already.
        if (triedVersion === this.snapshot.version) await this.read();
        triedVersion = this.snapshot.version;
        const edit = decide(this.snapshot);
        if (edit === undefined || (await this.#write(edit))) return;
      } catch (error) {
        if (this.#lifetime.isOver) throw error;
        cause = error;
      }
      const waitMs = backOffMs(this.#setup.environment.random, attempt, 5, this.#setup.options.heartbeatMs);
      if (this.#lifetime.now() + waitMs >= giveUpAt) {
        const message = `The membership table could not be changed in time: ${messageOf(cause)}`;
        throw new StorageError(message, { cause });
      }
      await this.#lifetime.sleep(waitMs);
    }
  }

  /** Takes in the change that made `version`, if that is the next one. */
  apply(version: number, { put, remove }: MembershipChange): void {
    if (version !== this.snapshot.version + 1) return;
    const kept = this.entries().filter(({ siloId }) => siloId !== put.siloId && !remove.includes(siloId));
    this.adopt(version, [...kept, put]);
  }

  /** Takes in a whole table, if it is newer. */
  adopt(version: number, entries: readonly MembershipEntry[]): void {
    const before = this.snapshot;
    if (version <= before.version || this.#lifetime.isOver) return;
    const snapshot = snapshotOf(version, entries, before);
    const own = snapshot.rows.get(this.#setup.siloId)?.record;
    if (own?.status === "dead") {
      const hasResigned = own.votes.includes(this.#setup.siloId);
      return this.#owner.onDisowned(
        hasResigned ? CUT_OFF : `was marked dead by ${own.votes.join(" and ") || "another silo"}`,
      );
    }
    if (own === undefined && before.rows.has(this.#setup.siloId)) {
      return this.#owner.onDisowned(`is missing from the membership table. ${WIPED}`);
    }
    this.snapshot = snapshot;
    this.latestVersion = Math.max(this.latestVersion, version);
    this.#owner.onSnapshot(snapshot);
  }

  entries(): MembershipEntry[] {
    return Array.from(this.snapshot.rows.values(), (row) => row.entry);
  }

  async #read(): Promise<void> {
    const startedAt = this.#lifetime.now();
    const { version, rows } = this.snapshot;
    const { clusterId, siloId } = this.#setup;
    const table = await this.#call("read", () => this.#store.read(clusterId));
    if (table.version < version) {
      this.#owner.onDisowned(`saw the membership table go back from version ${version} to ${table.version}. ${WIPED}`);
    } else if (rows.has(siloId) && !table.rows.some((row) => row.siloId === siloId)) {
      this.#owner.onDisowned(`is missing from the membership table. ${WIPED}`);
    }
    this.adopt(table.version, table.rows);
    if (!this.#lifetime.isOver) this.#owner.onRead(table, startedAt);
  }

  async #write({ siloId, record }: Edit): Promise<boolean> {
    const { version } = this.snapshot;
    const fencedThrough = this.#owner.fencedThrough();
    const change = {
      put: encodeRow(siloId, { ...record, fencedThrough }),
      remove: rowsToRemove(this.snapshot, fencedThrough),
    };
    if (!(await this.#call("update", () => this.#store.update(this.#setup.clusterId, version, change)))) return false;
    this.apply(version + 1, change);
    this.#owner.onWritten(version + 1, change);
    return true;
  }

  #call<T>(operation: keyof MembershipStore, work: () => Promise<T>): Promise<T> {
    const { tableTimeoutMs } = this.#setup.options;
    const trips = this.#tripsMs;
    const expectedMs = Math.ceil(Math.max(trips[operation], trips.heartbeat));
    const limitMs = Math.min(LONGEST_STRETCH * tableTimeoutMs, Math.max(tableTimeoutMs, 2 * expectedMs));
    const overdue = (): Error => new StorageError(`A membership table ${operation} took over ${limitMs} ms.`);
    const timed = async (): Promise<T> => {
      const sentAt = this.#lifetime.now();
      const answer = await work();
      trips[operation] = this.#lifetime.now() - sentAt;
      return answer;
    };
    return this.#lifetime.within(limitMs, timed, overdue);
  }
}
