import { slotOf } from "@quern/client/calling/routing";
import { backOffMs, sleep } from "@quern/core/environment";
import { SiloUnavailableError } from "@quern/core/errors";
import type { DirectoryEntry } from "@quern/core/stores";
import { hasEnded } from "../membership/index.ts";
import type { RingChange } from "./cluster-ring.ts";
import type { Claim, Directory } from "./directory.ts";
import { Partition } from "./partition.ts";
import { type DirectorySetup, Recovery } from "./recovery.ts";
import { slotChanges } from "./slot-changes.ts";

interface Registration {
  readonly view: number;
  readonly grainType: string;
  readonly key: string;
  readonly serial: number;
  readonly previous?: DirectoryEntry | undefined;
}

/** Without a host, the silo that was asked does not own the slot in that view. */
interface Grant {
  readonly view: number;
  readonly host: string | undefined;
  readonly tookOver: boolean;
}

const REGISTER_TIMEOUT_MS = 15_000;

function isReplaceable(entry: DirectoryEntry, previous: DirectoryEntry | undefined): boolean {
  return entry.siloId === previous?.siloId && entry.activation <= previous.activation;
}

/** The directory that the silos keep among themselves: each slot's owner knows where that slot's grains are. */
export class RingDirectory implements Directory {
  readonly #setup: DirectorySetup;
  readonly #partition = new Partition();
  readonly #recovery: Recovery;
  readonly #closing = new AbortController();

  constructor(setup: DirectorySetup) {
    this.#setup = setup;
    this.#recovery = new Recovery(setup, this.#partition);
    setup.cluster.onChange((change) => this.#reconcile(change));
    setup.peers.handle("directory.register", (asked, from) => this.#grant(asked as Registration, from));
    setup.peers.handle("directory.release", (asked, from) => this.#remove(asked as Registration, from));
  }

  lookup({ slot, grainType, key }: Claim): string | undefined | Promise<void> {
    const entry = this.#entryOf(slot, grainType, key);
    if (entry instanceof Promise) return entry;
    return entry?.siloId === this.#setup.cluster.self ? undefined : entry?.siloId;
  }

  register(claim: Claim): string | Promise<void> {
    const { self, ring, view } = this.#setup.cluster;
    const { slot, grainType, key, answer } = claim;
    claim.answer = undefined;
    // A grant from an older view may have been missed by the recovery of a newer owner.
    if (answer?.host !== undefined && answer.view >= view.version) return answer.host;
    claim.tookOver = false;
    const owner = ring.ownerOf(slot);
    if (owner === undefined) throw new SiloUnavailableError("The cluster has no active silo. Start one.");
    if (owner !== self) return this.#ask(owner, claim);
    const entry = this.#entryOf(slot, grainType, key);
    if (entry === undefined) return self;
    if (entry instanceof Promise) return entry;
    claim.tookOver = isReplaceable(entry, claim.previous);
    if (entry.siloId !== self && !claim.tookOver) return entry.siloId;
    this.#partition.delete(slot, grainType, key);
    return self;
  }

  /** A release that is lost leaves an entry that sends the next call here, which then registers or releases again. */
  release(grainType: string, key: string, serial: number): void {
    const { cluster, peers } = this.#setup;
    const slot = slotOf(grainType, key);
    const owner = cluster.ring.ownerOf(slot);
    if (owner === cluster.self) this.#delete(slot, { view: 0, grainType, key, serial }, owner);
    else if (owner !== undefined) {
      peers.notify(owner, "directory.release", { view: cluster.view.version, grainType, key, serial });
    }
  }

  keepForHandOver(grainType: string, key: string, serial: number): void {
    const { ring, self } = this.#setup.cluster;
    const slot = slotOf(grainType, key);
    if (ring.ownerOf(slot) !== self || this.#partition.closedUntil(slot) !== undefined) return;
    this.#partition.set(slot, grainType, key, { siloId: self, activation: serial });
  }

  async settled(): Promise<void> {
    await Promise.all(this.#partition.recoveries);
  }

  close(): void {
    this.#closing.abort();
    this.#recovery.close();
  }

  /** A grain of an evicted silo is not free until that silo's lease must have run out. */
  #entryOf(slot: number, grainType: string, key: string): DirectoryEntry | undefined | Promise<void> {
    const { cluster } = this.#setup;
    const closed = this.#partition.closedUntil(slot);
    if (closed !== undefined) return closed;
    const entry = this.#partition.get(slot, grainType, key);
    if (entry === undefined || cluster.isLive(entry.siloId)) return entry;
    const fence = cluster.membership.fenced(entry.siloId);
    if (fence === undefined) this.#partition.delete(slot, grainType, key);
    return fence;
  }

  async #ask(owner: string, claim: Claim): Promise<void> {
    const { cluster, peers, environment } = this.#setup;
    const { grainType, key, serial, previous } = claim;
    const asked: Registration = { view: cluster.view.version, grainType, key, serial, previous };
    try {
      const grant = (await peers.request(owner, "directory.register", asked, REGISTER_TIMEOUT_MS)) as Grant;
      claim.answer = grant;
      claim.tookOver = grant.tookOver;
      if (grant.host === undefined) await cluster.membership.catchUp(grant.view, owner);
    } catch {
      await sleep(environment.livenessClock, backOffMs(environment.random, 0, 100, 100), this.#closing.signal);
    }
  }

  async #grant({ view, grainType, key, serial, previous }: Registration, siloId: string): Promise<Grant> {
    const { cluster, catalog } = this.#setup;
    if (view > cluster.view.version) await cluster.membership.catchUp(view, siloId);
    const slot = slotOf(grainType, key);
    for (;;) {
      const grant = { view: cluster.view.version, host: undefined, tookOver: false };
      if (cluster.ring.ownerOf(slot) !== cluster.self || this.#closing.signal.aborted) {
        if (grant.view > view) return grant;
        throw new SiloUnavailableError(`${cluster.self} has stopped.`);
      }
      if (catalog.find(grainType, key) !== undefined) return { ...grant, host: cluster.self };
      const entry = this.#entryOf(slot, grainType, key);
      if (entry instanceof Promise) {
        await entry;
        continue;
      }
      const tookOver = entry !== undefined && isReplaceable(entry, previous);
      if (entry !== undefined && entry.siloId !== siloId && !tookOver) return { ...grant, host: entry.siloId };
      const activation = entry?.siloId === siloId ? Math.max(entry.activation, serial) : serial;
      this.#partition.set(slot, grainType, key, { siloId, activation });
      return { ...grant, host: siloId, tookOver };
    }
  }

  async #remove(released: Registration, siloId: string): Promise<void> {
    const { view, membership } = this.#setup.cluster;
    if (released.view > view.version) await membership.catchUp(released.view, siloId);
    this.#delete(slotOf(released.grainType, released.key), released, siloId);
  }

  #delete(slot: number, { grainType, key, serial }: Registration, siloId: string): void {
    const entry = this.#partition.get(slot, grainType, key);
    if (entry?.siloId === siloId && entry.activation <= serial) this.#partition.delete(slot, grainType, key);
  }

  #reconcile(change: RingChange): void {
    const { self, membership } = this.#setup.cluster;
    const { lost, gained } = slotChanges(change, self);
    for (const slot of lost) this.#partition.drop(slot);
    if (gained.length > 0) this.#recovery.begin(gained);
    for (const { id, status } of change.viewBefore.members.values()) {
      if (hasEnded(status) || this.#setup.cluster.isLive(id)) continue;
      void Promise.resolve(membership.fenced(id)).then(() => this.#partition.deleteSilo(id));
    }
  }
}
