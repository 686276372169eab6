import { backOffMs } from "@quern/core/environment";
import { EvictedError, StartupError } from "@quern/core/errors";
import type { MembershipStore } from "@quern/core/stores";
import { Exchange } from "./exchange.ts";
import { FailureDetector } from "./failure-detector.ts";
import { Fences } from "./fences.ts";
import { Lease } from "./lease.ts";
import { Lifetime } from "./lifetime.ts";
import type { Membership, MembershipSetup } from "./membership.ts";
import { peersIn, type Snapshot, viewOf } from "./rows.ts";
import { type Sightings, sightingsAfter } from "./sightings.ts";
import { type Edit, Table } from "./table.ts";
import { evicted } from "./verdicts.ts";
import { hasEnded, type SiloStatus, type View } from "./view.ts";

const STATUS_ORDER: readonly SiloStatus[] = ["joining", "active", "leaving", "left", "dead"];

/** A silo's membership of a cluster that shares a table. */
export class ClusterMembership implements Membership {
  view: View = { version: 0, members: new Map() };
  leaseEndsAt: number = Number.NEGATIVE_INFINITY;
  readonly #setup: MembershipSetup;
  readonly #lifetime: Lifetime;
  readonly #table: Table;
  readonly #fences: Fences;
  readonly #exchange: Exchange;
  readonly #lease: Lease;
  readonly #detector: FailureDetector;
  readonly #viewListeners: ((view: View, before: View) => void)[] = [];
  readonly #leaseListeners: (() => void)[] = [];
  readonly #unreached = new Set<string>();
  #sightings: Sightings = new Map();
  #gossiping: Promise<void> = Promise.resolve();
  #finishing: Promise<void> | undefined;
  #eviction: EvictedError | undefined;

  constructor(store: MembershipStore, setup: MembershipSetup) {
    const lifetime = new Lifetime(setup.environment.livenessClock);
    const fences = new Fences(lifetime, setup.options.leaseMarginMs);
    const table = new Table(store, setup, lifetime, {
      onSnapshot: (snapshot) => this.#adopt(snapshot),
      onRead: (read, startedAt) => {
        const sighted = { table: read, self: setup.siloId, startedAt, endedAt: lifetime.now() };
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
        onRenewed: (endsAt) => {
          this.leaseEndsAt = endsAt;
          for (const listener of this.#leaseListeners) this.#notify(listener);
        },
        onRefused: () => this.#evict("is marked dead in the membership table, or is missing from it"),
      },
    );
    this.#detector = new FailureDetector({
      setup,
      lifetime,
      table,
      exchange,
      sightings: () => this.#sightings,
      unreached: this.#unreached,
      isLeased: () => this.#lease.isHeld,
    });
    this.#setup = setup;
    this.#lifetime = lifetime;
    this.#table = table;
    this.#fences = fences;
    this.#exchange = exchange;
  }

  onView(listener: (view: View, before: View) => void): void {
    this.#viewListeners.push(listener);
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
    return this.#unlessEvicted(this.#join());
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
    this.#giveUpLease();
    this.#lifetime.end();
  }

  async #join(): Promise<void> {
    const { siloId, address, profile, options } = this.#setup;
    const giveUpAt = this.#lifetime.now() + options.joinTimeoutMs;
    const leftMs = (): number => Math.ceil(giveUpAt - this.#lifetime.now());
    // A failure here is met again, and retried, by the change below.
    await this.#table.read().catch(() => {});
    const record = { ...profile, address, status: "joining", leaseMs: options.leaseMs, votes: [] } as const;
    await this.#table.change(leftMs(), ({ rows }) => (rows.has(siloId) ? undefined : { siloId, record }));
    for (const id of peersIn(this.#table.snapshot, siloId)) {
      // This silo holds the address, so an earlier one on it cannot be running.
      if (this.view.members.get(id)?.address === address) await this.#table.change(leftMs(), this.#evictionOf(id));
      else this.#unreached.add(id);
    }
    await this.#lease.start();
    this.#detector.start();
    await this.#reachPeers(giveUpAt);
  }

  #evictionOf(siloId: string): (snapshot: Snapshot) => Edit | undefined {
    return ({ version, rows }) => {
      const row = rows.get(siloId);
      if (row === undefined || row.entry.ended) return undefined;
      const record = { ...row.record, votes: [this.#setup.siloId] };
      return { siloId, record: evicted(record, version + 1, this.#sightings.get(siloId), this.#lifetime.now()) };
    };
  }

  /** Ends when each earlier silo has answered or ended. One that knows of this silo gets no lease behind its back. */
  async #reachPeers(giveUpAt: number): Promise<void> {
    const { options, environment } = this.#setup;
    const unreached = this.#unreached;
    const asking = new Set<string>();
    let knownSince = this.#lifetime.now();
    const greet = async (id: string): Promise<void> => {
      asking.add(id);
      const answer = await this.#exchange.ask(id, "hello", null, options.tableTimeoutMs);
      asking.delete(id);
      if (answer !== undefined && unreached.delete(id)) knownSince = this.#lifetime.now();
    };
    for (let round = 0; ; round++) {
      for (const id of unreached) if (this.#table.snapshot.rows.get(id)?.entry.ended !== false) unreached.delete(id);
      if (unreached.size === 0 && this.#lease.isHeld) return this.#fences.noteKnownSince(knownSince);
      if (this.#lifetime.now() >= giveUpAt) throw this.#joinFailure();
      const pause = this.#lifetime.sleep(backOffMs(environment.random, round, 20, options.probeMs));
      const greetings = [...unreached].filter((id) => !asking.has(id)).map(greet);
      const allAnswered = Promise.all(greetings).then(() =>
        greetings.length > 0 && unreached.size === 0 ? undefined : pause,
      );
      await Promise.race([pause, allAnswered]);
    }
  }

  #joinFailure(): StartupError {
    const { clusterId, options } = this.#setup;
    const cause =
      this.#unreached.size === 0
        ? "the membership table takes no heartbeat. Check the clustering back end"
        : `it cannot reach ${[...this.#unreached].join(", ")}. Check that silos can connect to each other's addresses`;
    return new StartupError(`This silo could not join "${clusterId}" within ${options.joinTimeoutMs} ms: ${cause}.`);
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
    this.#giveUpLease();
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

  #giveUpLease(): void {
    this.#lease.giveUp();
    this.leaseEndsAt = Number.NEGATIVE_INFINITY;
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
    const error = new EvictedError(`The silo ${siloId} ${reason}. It has stopped; start a new silo in its place.`);
    this.#eviction = error;
    this.#notify(() => onEvicted(error));
  }

  async #unlessEvicted(step: Promise<void>): Promise<void> {
    await step.catch((error: unknown) => Promise.reject(this.#eviction ?? error));
    if (this.#eviction !== undefined) throw this.#eviction;
  }
}
