import { askStore } from "@quern/core/environment";
import type { DirectoryAddress, DirectoryEntry, DirectoryStore } from "@quern/core/stores";
import { hasEnded } from "../membership/index.ts";
import type { Claim, Directory } from "./directory.ts";
import type { DirectorySetup } from "./recovery.ts";

export interface StoreDirectorySetup extends DirectorySetup {
  readonly store: DirectoryStore;
  readonly clusterId: string;
  readonly timeoutMs: number;
  readonly lease: { renewal(): Promise<void> };
}

const MAX_KNOWN_STRANGERS = 1_000;

/** A directory in a database. Nothing needs recovery, and every cold call costs a round trip to it. */
export class StoreDirectory implements Directory {
  readonly #setup: StoreDirectorySetup;
  readonly #writes = new Set<Promise<unknown>>();
  readonly #endedStrangers = new Set<string>();

  constructor(setup: StoreDirectorySetup) {
    const { cluster, store, clusterId } = setup;
    this.#setup = setup;
    cluster.onChange(({ viewBefore }) => {
      for (const { id, status } of viewBefore.members.values()) {
        if (hasEnded(status) || cluster.isLive(id) || cluster.ring.siloIds[0] !== cluster.self) continue;
        void Promise.resolve(cluster.membership.fenced(id)).then(() =>
          this.#inBackground(() => store.unregisterSilo(clusterId, id)),
        );
      }
    });
  }

  lookup(claim: Claim): string | undefined | Promise<void> {
    const { answer } = claim;
    claim.answer = undefined;
    if (answer !== undefined) return answer.host;
    return this.#bounded(() => this.#setup.store.lookup(this.#address(claim))).then(async (entry) => {
      claim.answer = { host: entry && !(await this.#isStale(entry)) ? entry.siloId : undefined, view: 0 };
    });
  }

  register(claim: Claim): string | Promise<void> {
    const { answer } = claim;
    claim.answer = undefined;
    return answer?.host ?? this.#register(claim);
  }

  release(grainType: string, key: string, serial: number): void {
    const { store, cluster } = this.#setup;
    const address = this.#address({ grainType, key });
    this.#inBackground(async () => {
      const entry = await store.lookup(address);
      if (entry?.siloId === cluster.self && entry.activation <= serial) await store.unregister(address, entry);
    });
  }

  keepForHandOver(): void {}

  async settled(): Promise<void> {
    await Promise.all(this.#writes);
  }

  close(): void {}

  async #register(claim: Claim): Promise<void> {
    const { store, cluster } = this.#setup;
    const own = { siloId: cluster.self, activation: claim.serial };
    const replace = (previous?: DirectoryEntry): Promise<DirectoryEntry> =>
      this.#bounded(() => store.register(this.#address(claim), own, previous));
    const isOwn = ({ siloId, activation }: DirectoryEntry): boolean =>
      siloId === own.siloId && activation === own.activation;
    let stored = await replace();
    while (!isOwn(stored)) {
      // The store also takes an entry where there is none, so a take-over is not proof that nothing ran in between.
      const isPrevious = stored.siloId === claim.previous?.siloId && stored.activation === claim.previous.activation;
      if (!isPrevious && !(await this.#isStale(stored))) break;
      stored = await replace(stored);
    }
    claim.answer = { host: stored.siloId, view: 0 };
  }

  /** Whether the entry names no activation that can run. This silo asks only about grains that it does not have. */
  async #isStale({ siloId }: DirectoryEntry): Promise<boolean> {
    const { cluster, lease } = this.#setup;
    if (siloId === cluster.self || this.#endedStrangers.has(siloId)) return true;
    if (!cluster.view.members.has(siloId) && !cluster.membership.standsAlone) {
      // Every silo that joins greets this one, unless this one has been evicted. A renewal asked for after now rules that out.
      await lease.renewal();
      await lease.renewal();
      if (this.#endedStrangers.size >= MAX_KNOWN_STRANGERS) this.#endedStrangers.clear();
      if (!cluster.view.members.has(siloId)) this.#endedStrangers.add(siloId);
    }
    if (cluster.isLive(siloId)) return false;
    await cluster.membership.fenced(siloId);
    return true;
  }

  #address({ grainType, key }: Pick<Claim, "grainType" | "key">): DirectoryAddress {
    return { clusterId: this.#setup.clusterId, grainType, key };
  }

  #bounded<T>(work: () => Promise<T>): Promise<T> {
    const { environment, timeoutMs } = this.#setup;
    return askStore({ clock: environment.clock, timeoutMs, failure: () => "The grain directory failed" }, work);
  }

  #inBackground(work: () => Promise<void>): void {
    const write: Promise<unknown> = this.#bounded(work)
      .catch((err: unknown) => this.#setup.log.debug({ err }, "A stale directory entry stays until it is next used"))
      .then(() => this.#writes.delete(write));
    this.#writes.add(write);
  }
}
