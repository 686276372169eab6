import { backOffMs, type Environment, sleep } from "@quern/core/environment";
import { AccessDeniedError, ProtocolError } from "@quern/core/errors";
import type { DialledLink, LinkPool } from "../../transport/links/index.ts";

export interface SearchSetup {
  readonly environment: Environment;
  readonly pool: LinkPool;
  /** Every address at which a silo may answer. */
  readonly addresses: () => Promise<readonly string[]>;
  readonly isConnected: () => boolean;
}

/** Dials gateways, with back-off, for as long as the client has no silo that takes work. */
export class GatewaySearch {
  /** Why each address last failed. */
  readonly failures: Map<string, Error> = new Map();
  /** Hears that every address has refused in a way that waiting will not mend. */
  onRefused: (error: Error) => void = () => {};
  readonly #setup: SearchSetup;
  readonly #closing = new AbortController();
  #addresses: readonly string[] = [];
  #isSearching = false;

  constructor(setup: SearchSetup) {
    this.#setup = setup;
  }

  ensure(): void {
    if (!this.#isSearching && !this.#setup.isConnected()) void this.#search();
  }

  noteLost({ address }: DialledLink, error: Error): void {
    if (this.#addresses.includes(address)) this.failures.set(address, error);
    const isRefusal = (failure: unknown): boolean =>
      failure instanceof ProtocolError || failure instanceof AccessDeniedError;
    if (isRefusal(error) && this.#addresses.every((each) => isRefusal(this.failures.get(each)))) this.onRefused(error);
    this.ensure();
  }

  close(): void {
    this.#closing.abort();
  }

  async #search(): Promise<void> {
    const { environment, pool, addresses, isConnected } = this.#setup;
    const { signal } = this.#closing;
    this.#isSearching = true;
    for (let attempt = 0; !signal.aborted && !isConnected(); attempt++) {
      try {
        this.#addresses = await addresses();
        for (const known of this.failures.keys()) if (!this.#addresses.includes(known)) this.failures.delete(known);
        // An open link to a silo that is leaving does not count: a load balancer may have another behind it.
        const dialling = new Set([...pool.links].filter((link) => !link.isOpen).map((link) => link.address));
        for (const address of this.#addresses) if (!dialling.has(address)) pool.dial(address);
      } catch (error) {
        this.failures.set("the list of gateways", error as Error);
      }
      await sleep(environment.livenessClock, backOffMs(environment.random, attempt, 50, 1_000), signal);
    }
    this.#isSearching = false;
  }
}
