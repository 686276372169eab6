import { EvictedError } from "@quern/core/errors";
import type { MembershipStore } from "@quern/core/stores";
import { Exchange } from "./exchange.ts";
import { FailureDetector } from "./failure-detector.ts";
import { Fences } from "./fences.ts";
import { Joining } from "./joining.ts";
import { Lease } from "./lease.ts";
import { Lifetime } from "./lifetime.ts";
import type { Membership, MembershipSetup } from "./membership.ts";
import { type Snapshot, viewOf } from "./rows.ts";
import { type Sightings, sightingsAfter } from "./sightings.ts";
import { Table } from "./table.ts";
import { hasEnded, type SiloStatus, type View } from "./view.ts";

const STATUS_ORDER: readonly SiloStatus[] = ["joining", "active", "leaving", "left", "dead"];

/** A silo's membership of a cluster that shares a table. */
export class ClusterMembership implements Membership {
  view: View = { version: 0, members: new Map() };
  readonly standsAlone = false;
  readonly #setup: MembershipSetup;
  readonly #lifetime: Lifetime;
  readonly #table: Table;
  readonly #fences: Fences;
  readonly #exchange: Exchange;
  readonly #lease: Lease;
  readonly #detector: FailureDetector;
  readonly #joining: Joining;
  readonly #viewListeners: ((view: View, before: View) => void)[] = [];
  readonly #leaseListeners: (() => void)[] = [];
  #sightings: Sightings = new Map();
  #gossiping: Promise<void> = Promise.resolve();
  #finishing: Promise<void> | undefined;
  #eviction: EvictedError | undefined;

  constructor(store: MembershipStore, setup: MembershipSetup) {
    const lifetime = new Lifetime(setup.environment.livenessClock);
    const fences = new Fences(lifetime, setup.options.leaseMarginMs);
    const table: Table = new Table(store, setup, lifetime, {
      onSnapshot: (snapshot) => this.#adopt(snapshot),
      onRead: (read, startedAt) => {
        const { beats: ownHeartbeats, tripMs } = table.pulse;
        const leaseMsOf = (id: string): number => table.snapshot.rows.get(id)?.record.leaseMs ?? 0;
        const sighted = { table: read, ownHeartbeats, startedAt, endedAt: lifetime.now(), tripMs, leaseMsOf };
        this.#sightings = sightingsAfter(this.#sightings, sighted, setup.options);
        fences.noteRead(read, this.#sightings);
      },
      onWritten: (version, change) => {
        this.#gossiping = this.#exchange.gossip(version, change, (id) => this.#detector.isSilent(id));
      },
      onDisowned: (reason) => this.#evict(reason),
      fencedThrough: () => fences.fencedThrough,
    });
    const exchange = new Exchange(setup, lifetime, table, fences);
    this.#lease = new Lease(
      { setup, lifetime, table, exchange, fences },
      {
        onRenewed: () => {
          for (const listener of this.#leaseListeners) this.#notify(listener);
        },
        onRefused: () => this.#evict("is marked dead in the membership table, or is missing from it"),
      },
    );
    const shared = {
      setup,
      lifetime,
      table,
      exchange,
      sightings: () => this.#sightings,
      isLeased: () => this.holdsLease(),
    };
    const begin = (): Promise<void> => this.#lease.start().then(() => this.#detector.start());
    this.#joining = new Joining({ ...shared, fences, begin });
    this.#detector = new FailureDetector({ ...shared, unreached: this.#joining.unreached });
    this.#setup = setup;
    this.#lifetime = lifetime;
    this.#table = table;
    this.#fences = fences;
    this.#exchange = exchange;
  }

  onView(listener: (view: View, before: View) => void): void {
    this.#viewListeners.push(listener);
  }

  get longestLeaseMs(): number {
    const live = [...this.#table.snapshot.rows.values()].filter(({ entry }) => !entry.ended);
    return Math.max(this.#setup.options.leaseMs, ...live.map(({ record }) => record.leaseMs));
  }

  holdsLease(): boolean {
    return this.#lease.term.isHeld();
  }

  onLease(listener: () => void): void {
    this.#leaseListeners.push(listener);
  }

  catchUp(version: number, fromSiloId?: string): Promise<void> {
    return this.#exchange.catchUp(version, fromSiloId);
  }

  fenced(siloId: string): Promise<void> | undefined {
    return this.#fences.fenced(siloId);
  }

  announce(): Promise<void> {
    return this.#unlessEvicted(this.#joining.join());
  }

  async activate(): Promise<void> {
    await this.#unlessEvicted(this.#become("active", this.#setup.options.joinTimeoutMs));
    // A peer that had not heard yet would refuse a call that only this silo can serve.
    await this.#gossiping;
  }

  leave(): Promise<void> {
    return this.#unlessEvicted(this.#become("leaving", this.#setup.options.tableTimeoutMs));
  }

  finish(): Promise<void> {
    this.#finishing ??= this.#finish();
    return this.#finishing;
  }

  halt(): void {
    this.#lease.giveUp();
    this.#lifetime.end();
  }

  #become(status: SiloStatus, limitMs: number): Promise<void> {
    const { siloId } = this.#setup;
    return this.#table.change(limitMs, ({ version, rows }) => {
      const record = rows.get(siloId)?.record;
      if (record === undefined || STATUS_ORDER.indexOf(record.status) >= STATUS_ORDER.indexOf(status)) return undefined;
      const activeSince = status === "active" ? version + 1 : record.activeSince;
      const endedIn = hasEnded(status) ? version + 1 : undefined;
      return { siloId, record: { ...record, status, activeSince, endedIn } };
    });
  }

  async #finish(): Promise<void> {
    // First, because nobody waits for the lease of a silo that has left.
    this.#lease.giveUp();
    if (this.#lifetime.isOver) return;
    const { options, log } = this.#setup;
    const limitMs = options.tableTimeoutMs;
    try {
      const overdue = (): Error => new Error(`The membership table did not answer within ${limitMs} ms.`);
      await this.#lifetime.within(limitMs, () => this.#become("left", limitMs), overdue);
      await this.#gossiping;
    } catch (err) {
      log.warn({ err }, "Could not record that this silo has left; its peers will evict it");
    }
    this.halt();
  }

  #adopt(snapshot: Snapshot): void {
    const before = this.view;
    const view = viewOf(snapshot);
    this.view = view;
    this.#fences.noteSnapshot(snapshot);
    if (this.#fences.lacksFinalHeartbeats) void this.#readFinalHeartbeats();
    this.#exchange.noteSnapshot();
    for (const { id, status } of before.version === 0 ? [] : view.members.values()) {
      if (before.members.get(id)?.status === status) continue;
      this.#setup.log[status === "dead" ? "warn" : "info"](
        { member: id, view: view.version },
        `A silo is now ${status}`,
      );
    }
    for (const listener of this.#viewListeners) this.#notify(() => listener(view, before));
  }

  async #readFinalHeartbeats(): Promise<void> {
    // The first may join a read that began before the eviction.
    await this.#table.read().catch(() => {});
    if (this.#fences.lacksFinalHeartbeats) this.#table.readInBackground();
  }

  #notify(listener: () => void): void {
    try {
      listener();
    } catch (err) {
      this.#setup.log.error({ err }, "A membership listener threw");
    }
  }

  #evict(reason: string): void {
    if (this.#lifetime.isOver) return;
    this.halt();
    if (this.#finishing !== undefined) return;
    const { siloId, onEvicted } = this.#setup;
    const error = new EvictedError(
      `The silo ${siloId} ${reason}. Start a new silo in its place, or set "rejoin" to have that done.`,
    );
    this.#eviction = error;
    this.#notify(() => onEvicted(error));
  }

  async #unlessEvicted(step: Promise<void>): Promise<void> {
    await step.catch((error: unknown) => Promise.reject(this.#eviction ?? error));
    if (this.#eviction !== undefined) throw this.#eviction;
  }
}
