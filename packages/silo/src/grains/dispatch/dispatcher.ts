import {
  type CallMessage,
  type CallOrigin,
  type CallReceiver,
  PLACED,
  RELAY,
  type Redirect,
} from "@quern/client/transport/links";
import { checkEncodedKey, describeMethod } from "@quern/core/contracts";
import { SiloUnavailableError } from "@quern/core/errors";
import { type Activation, CallTurn, overloaded, WaitingCalls } from "../activations/index.ts";
import type { GrainType } from "../catalog/index.ts";
import type { Shedder } from "../placement/index.ts";
import { Search, type SearchSetup, TO_OWNER } from "./search.ts";
import { SearchWaits } from "./search-waits.ts";

export interface DispatcherSetup extends SearchSetup {
  readonly shedder: Shedder;
  readonly relay: CallReceiver;
  readonly maxKeyBytes: number;
}

/** A call may have a far longer timeout, and a grain that moves here has none. */
const LONGEST_SEARCH_MS = 120_000;
/** What a search and its request to the directory take. */
const SEARCH_BYTES = 4_096;

const PARKED = { access: "parked", exposure: "public", invoke: () => undefined } as const;

/** Takes each call to its grain's activation, makes one, or sends the caller elsewhere. */
export class Dispatcher implements CallReceiver {
  /** Takes the calls to things that are not grains, and says whether it did. */
  intercept: (origin: CallOrigin, call: CallMessage) => boolean = () => false;
  readonly #setup: DispatcherSetup;
  readonly #searches = new Map<string, Search>();
  readonly #waits = new SearchWaits<Search>();

  constructor(setup: DispatcherSetup) {
    this.#setup = setup;
    setup.catalog.afterClose = () => {
      for (const { calls } of this.#searches.values()) calls?.release((origin, call) => origin.bounce(call, TO_OWNER));
    };
  }

  receive(origin: CallOrigin, call: CallMessage): void {
    const redirect = origin.redirectOf(call);
    if (redirect !== undefined) return origin.bounce(call, redirect);
    try {
      if ((call.flags & RELAY) !== 0) return this.#setup.relay.receive(origin, call);
      const type = this.#setup.catalog.types.get(call.method.grainType);
      const activation = type?.activations.get(call.key);
      if (type !== undefined && activation !== undefined) this.#deliver(type, activation, origin, call);
      else if (type?.isStateless) this.#deliverToPool(type, origin, call);
      else if (type !== undefined || !this.intercept(origin, call)) this.#search(type, origin, call);
    } catch (error) {
      this.refuse(origin, call, error);
    }
  }

  refuse(origin: CallOrigin, call: CallMessage, error: unknown): void {
    origin.fail(call, this.#setup.catalog.site.captureFailure(error, origin, call), false);
  }

  isBusyWith(grainType: string, key: string): boolean {
    return this.#searches.has(`${grainType}/${key}`) || this.#setup.catalog.find(grainType, key) !== undefined;
  }

  /** From now on, calls to the grain wait in this search. */
  hold(search: Search): void {
    this.#searches.set(`${search.grainType}/${search.key}`, search);
  }

  addTo(search: Search, origin: CallOrigin, call: CallMessage): void {
    // One that is registering must learn the answer, so that it can give its entry back.
    search.calls ??= new WaitingCalls(this.#setup.catalog.site, () => search.isPlaced || this.#waits.wake(search));
    search.calls.add(origin, call, search.type?.timeoutMsOf(call.method.name));
  }

  /** Ends the hold, and gives each waiting call to `handle`, in order. */
  release(search: Search, handle: (origin: CallOrigin, call: CallMessage) => void): void {
    this.#searches.delete(`${search.grainType}/${search.key}`);
    search.calls?.release(handle);
  }

  /** Runs a held search to its end. `start` gets the new activation, if the grain came here. */
  async pursue(search: Search, start: (activation: Activation) => void, waiting?: Promise<void>): Promise<void> {
    const { clock } = this.#setup.catalog.site;
    const giveUpAt = clock.now() + LONGEST_SEARCH_MS;
    try {
      for (let step: Redirect | "here" | Promise<void> = waiting ?? search.step(); ; step = search.step()) {
        if (step === "here") return start(this.#create(search));
        if (!(step instanceof Promise))
          return this.release(search, (origin, call) => origin.bounce(call, step as Redirect));
        await this.#waits.wait(search, step);
        if (search.previous === undefined && search.calls?.size === 0) return this.#giveUp(search);
        if (clock.now() > giveUpAt) throw new SiloUnavailableError("The grain's directory owner cannot be reached.");
      }
    } catch (error) {
      this.release(search, (origin, call) => this.refuse(origin, call, error));
    }
  }

  /** Nobody wants the grain any more. */
  #giveUp(search: Search): void {
    if (search.isPlaced) this.#setup.directory.release(search.grainType, search.key, search.serial);
    this.release(search, () => {});
  }

  #deliver(type: GrainType, activation: Activation, origin: CallOrigin, call: CallMessage): void {
    const { version } = call.method;
    const { placer } = this.#setup;
    if (version === type.version || placer.suits(type, version)) return activation.admit(type.turnFor(origin, call));
    placer.checkServable({ grainType: type.name, key: call.key, version });
    // The call keeps its place in the mailbox, and goes round again with the rest when the activation is gone.
    const method = describeMethod(type.name, call.method.name, version, {});
    activation.admit(new CallTurn(origin, call, { ...PARKED, method }, type.site.backlog.weigh(call)));
    void activation.retire("migration");
  }

  #deliverToPool(type: GrainType, origin: CallOrigin, call: CallMessage): void {
    const { placer, shedder, maxKeyBytes } = this.#setup;
    const { key, method } = call;
    if (!placer.isEligible(type, method.version)) {
      const wanted = { grainType: type.name, key, version: method.version };
      placer.checkServable(wanted);
      const hosts = placer.hostsOf(type.name, method.version);
      return origin.bounce(call, { siloId: hosts[call.id % hosts.length]?.id, isPlaced: false });
    }
    if (!type.hasWorkers(key)) {
      checkEncodedKey(type.name, type.spec.key, key, maxKeyBytes);
      this.#checkRoomToActivate();
      shedder.noteActivation();
    }
    type.admitToPool(type.turnFor(origin, call));
  }

  #search(type: GrainType | undefined, origin: CallOrigin, call: CallMessage): void {
    const { catalog, placer, maxKeyBytes } = this.#setup;
    const { key, method, flags } = call;
    const known = this.#searches.size === 0 ? undefined : this.#searches.get(`${method.grainType}/${key}`);
    const refusal = known?.calls === undefined ? catalog.site.backlog.refusalToQueue(0, 0) : known.calls.refusal();
    if (refusal !== undefined) throw refusal;
    if (known !== undefined) return this.addTo(known, origin, call);
    if (type !== undefined && placer.suits(type, method.version)) {
      checkEncodedKey(type.name, type.spec.key, key, maxKeyBytes);
      type.bindingOf(origin, call);
    }
    this.#checkRoomToActivate();
    const search = new Search(
      this.#setup,
      { grainType: method.grainType, key, version: method.version },
      (flags & PLACED) !== 0,
    );
    const step = search.step();
    if (step === "here") {
      const activation = this.#create(search);
      this.receive(origin, call);
      activation.activate();
    } else if (step instanceof Promise) {
      this.hold(search);
      this.addTo(search, origin, call);
      void this.pursue(search, (activation) => activation.activate(), step);
    } else origin.bounce(call, step);
  }

  #checkRoomToActivate(): void {
    const { catalog, shedder } = this.#setup;
    const { backlog, lease } = catalog.site;
    const { size } = this.#searches;
    if (size >= backlog.maxCalls) throw overloaded(`${size} grains are being looked up (limits.maxQueuedCalls).`);
    if (size * SEARCH_BYTES >= backlog.maxBytes)
      throw overloaded(`${size} grains are being looked up (limits.maxQueuedBytes).`);
    if (shedder.isFarOverLimit && !lease.isHeld())
      throw overloaded(`${catalog.count} grains are active or wait for this silo's lease (maxActivations).`);
  }

  #create(search: Search): Activation {
    const activation = this.#setup.catalog.typeOf(search.grainType).create(search.key, search.serial);
    this.#setup.shedder.noteActivation();
    if (this.#searches.size > 0) this.release(search, (origin, call) => this.receive(origin, call));
    return activation;
  }
}
