import { PLACED } from "@quern/client/transport/links";
import { deferred } from "@quern/core/environment";
import type { DirectoryEntry } from "@quern/core/stores";
import type { Activation, CallTurn, Ending } from "../activations/index.ts";
import type { GrainType } from "../catalog/index.ts";
import type { Parcel } from "../parts/index.ts";
import type { Peers } from "../../cluster/membership/index.ts";
import type { Dispatcher } from "./dispatcher.ts";
import { Search, type SearchSetup } from "./search.ts";

interface Offer {
  readonly grainType: string;
  readonly key: string;
  readonly previous: DirectoryEntry;
  readonly parcel: Parcel | undefined;
  /** Answer only when the activation has succeeded or failed. */
  readonly isTrial: boolean;
}

interface Adoption {
  readonly isAdopted: boolean;
  readonly entry: DirectoryEntry;
}

const ADOPT_TIMEOUT_MS = 10_000;

/** What follows an activation's end: its calls go round again, or move with the grain to another silo. */
export class HandOver {
  readonly #setup: SearchSetup;
  readonly #dispatcher: Dispatcher;
  readonly #peers: Peers;
  readonly #moves = new Set<Promise<unknown>>();

  constructor(setup: SearchSetup, dispatcher: Dispatcher, peers: Peers) {
    this.#setup = setup;
    this.#dispatcher = dispatcher;
    this.#peers = peers;
  }

  attach(): void {
    this.#setup.catalog.afterGone = (type, activation, queued, ending) =>
      this.#afterGone(type, activation, queued, ending);
    this.#peers.handle("activations.adopt", (offer) => this.#adopt(offer as Offer));
    this.#peers.handle("directory.settled", async (view, from) => {
      await this.#setup.cluster.membership.catchUp(view as number, from);
      await this.#setup.directory.settled();
    });
  }

  /** A grain that left before its slot's new owner had heard of it could not prove its memory current, and would lose it. */
  peersRecovered(): Promise<unknown> {
    const { active, view } = this.#setup.cluster;
    return Promise.allSettled(
      active.map(({ id }) => this.#peers.request(id, "directory.settled", view.version, ADOPT_TIMEOUT_MS)),
    );
  }

  /** Resolves when the grains that are moving now have arrived, or have been given up. */
  settled(): Promise<unknown> {
    return Promise.all(this.#moves);
  }

  #afterGone(type: GrainType, activation: Activation, queued: CallTurn[], ending: Ending | undefined): void {
    const { directory, placer } = this.#setup;
    const { encodedKey: key, serial } = activation;
    const version = queued[0]?.call.method.version ?? 0;
    const readers = ending?.failure !== undefined && queued.length > 0 ? placer.newerReaders(type, version) : [];
    const targets = ending?.destination === undefined ? readers.map(({ id }) => id) : [ending.destination];
    if (ending === undefined || targets.length === 0 || type.isStateless) {
      if (!type.isStateless) directory.release(type.name, key, serial);
      for (const turn of queued) {
        if (ending?.failure === undefined) this.#goRound(turn);
        else turn.fail(ending.failure);
      }
      return;
    }
    directory.keepForHandOver(type.name, key, serial);
    const search = new Search(this.#setup, { grainType: type.name, key, version }, false);
    this.#dispatcher.hold(search);
    for (const { origin, call } of queued) this.#dispatcher.addTo(search, origin, call);
    const move: Promise<unknown> = this.#move(search, targets, ending, serial).then(() => this.#moves.delete(move));
    this.#moves.add(move);
  }

  /** Through the directory owner, which may have a better place for the grain by now. */
  #goRound({ origin, call }: Pick<CallTurn, "origin" | "call">): void {
    (call as { flags: number }).flags &= ~PLACED;
    this.#dispatcher.receive(origin, call);
  }

  async #move(search: Search, targets: readonly string[], { parcel, failure }: Ending, serial: number): Promise<void> {
    const { cluster, directory, catalog } = this.#setup;
    const { grainType, key } = search;
    let previous: DirectoryEntry = { siloId: cluster.self, activation: serial };
    for (const siloId of targets) {
      const offer: Offer = { grainType, key, previous, parcel, isTrial: failure !== undefined };
      try {
        const { isAdopted, entry } = (await this.#peers.request(
          siloId,
          "activations.adopt",
          offer,
          ADOPT_TIMEOUT_MS,
        )) as Adoption;
        if (isAdopted)
          return this.#dispatcher.release(search, (origin, call) => origin.bounce(call, { siloId, isPlaced: true }));
        previous = entry;
      } catch (err) {
        catalog.site.log.debug({ err, to: siloId }, "A silo did not adopt a grain");
      }
    }
    directory.release(grainType, key, serial);
    this.#dispatcher.release(search, (origin, call) =>
      failure === undefined ? this.#goRound({ origin, call }) : this.#dispatcher.refuse(origin, call, failure),
    );
  }

  async #adopt({ grainType, key, previous, parcel, isTrial }: Offer): Promise<Adoption> {
    const { self } = this.#setup.cluster;
    if (this.#dispatcher.isBusyWith(grainType, key)) return { isAdopted: isTrial, entry: previous };
    const search = new Search(this.#setup, { grainType, key, version: 0 }, true);
    const activated = deferred();
    let adopted: Activation | undefined;
    search.previous = previous;
    this.#dispatcher.hold(search);
    await this.#dispatcher.pursue(search, (activation) => {
      adopted = activation;
      activation.activate(search.tookOver ? parcel : undefined, activated.resolve);
    });
    // In a trial, a grain that has meanwhile been activated elsewhere is found by calling here.
    if (adopted === undefined) return { isAdopted: isTrial, entry: previous };
    if (isTrial) await activated.promise;
    return { isAdopted: !isTrial || !adopted.isGone, entry: { siloId: self, activation: search.serial } };
  }
}
