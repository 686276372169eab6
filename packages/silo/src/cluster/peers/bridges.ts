import type { DialledLink, Endpoints, LinkPool } from "@quern/client/transport/links";
import type { Clock, Random } from "@quern/core/environment";
import { SiloUnavailableError } from "@quern/core/errors";
import type { View } from "../membership/index.ts";

export interface BridgeSetup {
  readonly self: string;
  readonly pool: LinkPool;
  readonly endpoints: Endpoints;
  readonly clock: Clock;
  readonly random: Random;
  readonly view: () => View;
}

/** A request, and the silo at the far end of the bridge. */
interface Crossing {
  readonly siloId: string;
  readonly endpoint: string;
  readonly payload: unknown;
  readonly timeoutMs: number;
}

interface Bridge {
  siloId: string | undefined;
  checkAt: number;
  searching?: Promise<void> | undefined;
}

const FORWARD = "peers.forward";
const FORWARDED = "peers.forwarded";
/** Only tests the bridge. */
const ECHO = "peers.echo";
/** A link that has only been reset is back sooner than this. */
const REDIAL_PATIENCE_MS = 500;
const CHECK_MS = 1_000;
const CANDIDATES = 3;

/** Finds a third silo that reaches one to which this silo's own link is broken, and is such a bridge for others. */
export class Bridges {
  readonly #setup: BridgeSetup;
  readonly #known = new Map<string, Bridge>();

  constructor(setup: BridgeSetup) {
    const { pool, endpoints, view } = setup;
    this.#setup = setup;
    endpoints.handle(FORWARD, (crossing: Crossing, from) =>
      pool.linkTo(crossing.siloId).request(FORWARDED, { ...crossing, siloId: from.id }, crossing.timeoutMs),
    );
    endpoints.handle(FORWARDED, ({ siloId: id, endpoint, payload }: Crossing) => {
      if (view().members.get(id)?.status === "dead") throw new SiloUnavailableError(`${id} was evicted.`);
      if (endpoint === ECHO) return null;
      return endpoints.serve(endpoint, payload, { role: "silo", id, identity: undefined });
    });
  }

  /** The link to a bridge, if one is needed and known. Asking keeps the search going, and the direct link redialled. */
  to(siloId: string): DialledLink | undefined {
    const { pool, clock, view } = this.#setup;
    if (pool.failedForMs(siloId) < REDIAL_PATIENCE_MS) return undefined;
    pool.reach(siloId);
    let bridge = this.#known.get(siloId);
    if (bridge === undefined) this.#known.set(siloId, (bridge = { siloId: undefined, checkAt: 0 }));
    if (clock.now() >= bridge.checkAt) bridge.searching ??= this.#search(siloId, bridge);
    const isActive = bridge.siloId !== undefined && view().members.get(bridge.siloId)?.status === "active";
    return isActive ? pool.openTo(bridge.siloId as string) : undefined;
  }

  /** Resolves when the search that `to` has begun is over. */
  search(siloId: string): Promise<void> | undefined {
    return this.#known.get(siloId)?.searching;
  }

  forward(bridge: DialledLink, crossing: Crossing): Promise<unknown> {
    return bridge.request(FORWARD, crossing, crossing.timeoutMs);
  }

  forgetUnneeded(): void {
    for (const siloId of this.#known.keys()) if (!this.#setup.pool.hasFailed(siloId)) this.#known.delete(siloId);
  }

  async #search(siloId: string, bridge: Bridge): Promise<void> {
    const { self, pool, clock, random, view } = this.#setup;
    const others = [...view().members.values()]
      .filter(({ id, status }) => status === "active" && id !== self && !pool.hasFailed(id))
      .map(({ id }) => id);
    const first =
      bridge.siloId === undefined ? Math.floor(random.next() * others.length) : others.indexOf(bridge.siloId);
    const candidates = [...others.slice(first), ...others.slice(0, first)].slice(0, CANDIDATES);
    const tryThrough = async (id: string): Promise<string> => {
      await this.forward(pool.linkTo(id), { siloId, endpoint: ECHO, payload: null, timeoutMs: CHECK_MS });
      return id;
    };
    bridge.siloId = await Promise.any(candidates.map(tryThrough)).catch(() => undefined);
    bridge.checkAt = clock.now() + CHECK_MS;
    bridge.searching = undefined;
  }
}
