import { inScope } from "@quern/core/calls";
import type { Network } from "@quern/core/environment";
import { SiloUnavailableError } from "@quern/core/errors";
import { DialledLink, type DialledLinkEvents } from "./dialled-link.ts";
import type { LinkSetup } from "./link.ts";

/** A silo's id is its address, "@", and its generation. */
export function addressOf(siloId: string): string {
  return siloId.slice(0, siloId.lastIndexOf("@"));
}

export interface PoolOptions {
  readonly network: Network;
  readonly token: () => string | undefined;
}

interface Failures {
  readonly count: number;
  readonly since: number;
  readonly retryAt: number;
}

const FIRST_RETRY_MS = 20;
const LAST_RETRY_MS = 1_000;

/** The links that one silo or client has dialled: at most one to each silo. */
export class LinkPool {
  /** Hears of the first failure since a link to that silo was last open. */
  onBroken: (siloId: string) => void = () => {};
  readonly #setup: LinkSetup;
  readonly #options: PoolOptions;
  readonly #events: DialledLinkEvents;
  readonly #bySilo = new Map<string, DialledLink>();
  readonly #all = new Set<DialledLink>();
  readonly #failures = new Map<string, Failures>();
  #isClosed = false;

  constructor(setup: LinkSetup, options: PoolOptions, events: DialledLinkEvents) {
    this.#setup = setup;
    this.#options = options;
    this.#events = {
      onResult: events.onResult.bind(events),
      onFailure: events.onFailure.bind(events),
      onBounce: events.onBounce.bind(events),
      onOpen: (link) => {
        const known = this.#bySilo.get(link.siloId);
        if (known !== link && known?.isOpen) return link.close(new Error("That silo is connected already."));
        this.#bySilo.set(link.siloId, link);
        if (known !== link) known?.close(new Error("That silo was reached through a gateway address."));
        this.#failures.delete(link.siloId);
        events.onOpen(link);
      },
      onLost: (link, error, saidBye) => {
        this.#all.delete(link);
        const isNews = this.#bySilo.get(link.siloId) === link && this.#noteFailure(link.siloId) === 1;
        events.onLost(link, error, saidBye);
        if (isNews && !saidBye && !this.#isClosed) this.onBroken(link.siloId);
      },
    };
  }

  get links(): ReadonlySet<DialledLink> {
    return this.#all;
  }

  /** Whether the last link to that silo broke or never opened. */
  hasFailed(siloId: string): boolean {
    return this.#failures.has(siloId);
  }

  /** How long no link to that silo has opened since one failed. */
  failedForMs(siloId: string): number {
    const failures = this.#failures.get(siloId);
    return failures === undefined ? 0 : this.#setup.clock.now() - failures.since;
  }

  /** The link, if it is open. Otherwise it dials, unless that has just failed. */
  openTo(siloId: string): DialledLink | undefined {
    const link = this.reach(siloId);
    return link?.isOpen ? link : undefined;
  }

  /** The link, open or not yet, unless dialling has just failed. */
  reach(siloId: string): DialledLink | undefined {
    const link = this.#bySilo.get(siloId);
    if (link !== undefined || this.#isClosed) return link;
    return (this.#failures.get(siloId)?.retryAt ?? 0) <= this.#setup.clock.now() ? this.linkTo(siloId) : undefined;
  }

  /** The link, open or not yet. */
  linkTo(siloId: string): DialledLink {
    let link = this.#bySilo.get(siloId);
    if (link === undefined) this.#bySilo.set(siloId, (link = this.dial(addressOf(siloId), siloId)));
    return link;
  }

  dial(address: string, siloId?: string): DialledLink {
    if (this.#isClosed) throw new SiloUnavailableError(`This ${this.#setup.self.role} has stopped.`);
    const dial = { network: this.#options.network, address, siloId, token: this.#options.token() };
    const link = inScope(undefined, () => new DialledLink(this.#setup, dial, this.#events));
    this.#all.add(link);
    return link;
  }

  /** Ends the link to a silo that will never answer. */
  drop(siloId: string, reason: string): void {
    this.#bySilo.get(siloId)?.close(new Error(reason));
  }

  forgetFailures(isCurrent: (siloId: string) => boolean): void {
    for (const siloId of this.#failures.keys()) if (!isCurrent(siloId)) this.#failures.delete(siloId);
  }

  close(): void {
    this.#isClosed = true;
    const reason = new Error(`This ${this.#setup.self.role} has stopped.`);
    for (const link of this.#all) link.close(reason);
  }

  /** Gives how many have come in a row. */
  #noteFailure(siloId: string): number {
    this.#bySilo.delete(siloId);
    const now = this.#setup.clock.now();
    const { count: before = 0, since = now } = this.#failures.get(siloId) ?? {};
    const count = before + 1;
    const waitMs = Math.min(LAST_RETRY_MS, FIRST_RETRY_MS * 2 ** (count - 1));
    this.#failures.set(siloId, { count, since, retryAt: now + waitMs });
    return count;
  }
}
