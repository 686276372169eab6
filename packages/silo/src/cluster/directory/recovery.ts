import { slotOf } from "@quern/client/calling/routing";
import { backOffMs, deferred, type Environment, type Logger, sleep } from "@quern/core/environment";
import type { Peers } from "../membership/index.ts";
import type { ClusterRing } from "./cluster-ring.ts";
import type { Partition } from "./partition.ts";

/** This silo's own activations. */
export interface HostedGrains {
  readonly types: ReadonlyMap<string, { readonly activations: ReadonlyMap<string, { readonly serial: number }> }>;
  find(grainType: string, key: string): object | undefined;
}

export interface DirectorySetup {
  readonly cluster: ClusterRing;
  readonly catalog: HostedGrains;
  readonly peers: Peers & { notify(siloId: string, endpoint: string, payload: unknown): void };
  readonly environment: Environment;
  readonly log: Logger;
}

type Listed = [grainType: string, key: string, serial: number];

interface Question {
  readonly id: number;
  readonly view: number;
  readonly slots: readonly number[];
}

const PAGE_ENTRIES = 1_000;
const PAGE_TIMEOUT_MS = 10_000;
const RECOVERY_TIMEOUT_MS = 60_000;

/** Rebuilds the entries of gained slots from the silos that host the grains, and answers the same question for others. */
export class Recovery {
  readonly #setup: DirectorySetup;
  readonly #partition: Partition;
  readonly #underWay = new Map<number, Promise<void>>();
  readonly #closing = new AbortController();
  #lastId = 0;

  constructor(setup: DirectorySetup, partition: Partition) {
    this.#setup = setup;
    this.#partition = partition;
    setup.peers.handle("directory.recover", (question, from) => this.#answer(question as Question, from));
    setup.peers.handle("directory.entries", (page, from) => this.#install(page as [number, Listed[]], from));
  }

  /** Closes the slots before the first await: a lookup that slipped in now would see them empty. */
  begin(slots: readonly number[]): void {
    const { view, self } = this.#setup.cluster;
    const question = { id: ++this.#lastId, view: view.version, slots };
    const done = deferred();
    this.#underWay.set(question.id, done.promise);
    for (const slot of slots) this.#partition.close(slot, done.promise);
    const others = [...view.members.values()].filter(({ id, activeSince }) => id !== self && activeSince !== undefined);
    void Promise.all(others.map(({ id }) => this.#hearFrom(id, question, done.promise))).then(() => {
      this.#underWay.delete(question.id);
      if (this.#closing.signal.aborted) return;
      for (const slot of slots) if (this.#partition.awaits(slot, done.promise)) this.#partition.open(slot);
      done.resolve();
    });
  }

  close(): void {
    this.#closing.abort();
  }

  /** Ends when the silo has listed its activations, or can no longer have any. */
  async #hearFrom(siloId: string, question: Question, recovery: Promise<void>): Promise<void> {
    const { cluster, peers, environment, log } = this.#setup;
    const { signal } = this.#closing;
    const isWanted = (): boolean =>
      !signal.aborted && question.slots.some((slot) => this.#partition.awaits(slot, recovery));
    for (let attempt = 0; cluster.isLive(siloId); attempt++) {
      if (!isWanted()) return;
      try {
        await peers.request(siloId, "directory.recover", question, RECOVERY_TIMEOUT_MS);
        return;
      } catch (err) {
        log.debug({ err, from: siloId }, "Directory recovery will be tried again");
        await sleep(environment.livenessClock, backOffMs(environment.random, attempt, 10, 250), signal);
      }
    }
    await cluster.membership.fenced(siloId);
  }

  async #answer({ id, view, slots }: Question, owner: string): Promise<null> {
    const { cluster, catalog, peers } = this.#setup;
    // From here on this silo takes no grant from an earlier owner, so the list stays complete.
    await cluster.membership.catchUp(view, owner);
    const wanted = new Set(slots);
    const listed: Listed[] = [];
    for (const [name, { activations }] of catalog.types) {
      for (const [key, { serial }] of activations) if (wanted.has(slotOf(name, key))) listed.push([name, key, serial]);
    }
    for (let at = 0; at < listed.length; at += PAGE_ENTRIES) {
      await peers.request(owner, "directory.entries", [id, listed.slice(at, at + PAGE_ENTRIES)], PAGE_TIMEOUT_MS);
    }
    return null;
  }

  #install([id, listed]: [number, Listed[]], siloId: string): null {
    const recovery = this.#underWay.get(id);
    for (const [grainType, key, activation] of recovery === undefined ? [] : listed) {
      const slot = slotOf(grainType, key);
      if (!this.#partition.awaits(slot, recovery as Promise<void>)) continue;
      const known = this.#partition.get(slot, grainType, key);
      if (known?.siloId === siloId && known.activation > activation) continue;
      this.#partition.set(slot, grainType, key, { siloId, activation });
    }
    return null;
  }
}
