import {
  type AcceptedLink,
  type CallMessage,
  type CallOrigin,
  isFromClient,
  ONE_WAY,
  wireBytes,
} from "@quern/client/transport/links";
import {
  OBSERVE,
  type ObserverCall,
  observerHostOf,
  type PackedReply,
  unpackReply,
} from "@quern/client/features/observers";
import { OBSERVER_PREFIX } from "@quern/core/contracts";
import { sleep } from "@quern/core/environment";
import { AccessDeniedError, ObserverGoneError, QuernError, SiloUnavailableError } from "@quern/core/errors";
import { type Site, WaitingCalls } from "../../grains/activations/index.ts";
import type { ClusterRing } from "../../cluster/directory/index.ts";
import type { Peers } from "../../cluster/membership/index.ts";

export interface GatewayNeeds {
  /** The id under which this silo's own observers are made: that of its first generation. */
  readonly ownHostId: string;
  readonly cluster: ClusterRing;
  readonly peers: Peers;
  /** The clients that are connected to this silo, by id. */
  readonly clients: ReadonlyMap<string, Pick<AcceptedLink, "checkRoom" | "notify" | "request">>;
  readonly site: Site;
  readonly closing: AbortSignal;
  /** Offers `take` each call to a grain type that this silo does not host. */
  intercept(take: (origin: CallOrigin, call: CallMessage) => boolean): void;
}

const HAS_CLIENT = "observers.find";
const FIND_TIMEOUT_MS = 1_000;
/** A client that has just lost a connection is given this long to come back. */
const FIND_PAUSES_MS = [200, 1_000];
const REPLY_TIMEOUT_MS = 60_000;

function stopped(): SiloUnavailableError {
  return new SiloUnavailableError("The observer's gateway has stopped.");
}

/** Takes calls to observers down their client's own connection, or sends them to a silo that has one. */
export class ObserverGateway {
  readonly #needs: GatewayNeeds;
  /** By client, while a silo that has it is being looked for. */
  readonly #waiting = new Map<string, WaitingCalls>();
  readonly #pushed = new Map<CallMessage, CallOrigin>();
  /** By client: the memory of the calls that it has yet to answer. */
  readonly #pushedBytes = new Map<string, number>();
  #isClosed = false;

  constructor(needs: GatewayNeeds) {
    this.#needs = needs;
    needs.peers.handle(HAS_CLIENT, (id) => this.#reaches(id as string));
    needs.intercept((origin, call) => {
      if (!call.method.grainType.startsWith(OBSERVER_PREFIX)) return false;
      if (isFromClient(origin, call)) throw new AccessDeniedError("Only grains and silos may call an observer.");
      this.#route(origin, call);
      return true;
    });
  }

  /** A goodbye promises that unanswered calls never started, so these must be answered first, and no more may start. */
  close(): void {
    this.#isClosed = true;
    for (const waiting of this.#waiting.values())
      waiting.release((origin, call) => this.#fail(origin, call, stopped(), false));
    for (const [call, origin] of this.#pushed) this.#fail(origin, call, stopped(), true);
    this.#pushed.clear();
  }

  #reaches(hostId: string): boolean {
    const { ownHostId, clients, cluster } = this.#needs;
    return hostId === ownHostId || (clients.has(hostId) && (!cluster.isLeaving || cluster.active.length === 0));
  }

  #route(origin: CallOrigin, call: CallMessage): void {
    const { cluster, site } = this.#needs;
    const hostId = observerHostOf(call.key);
    const waiting = this.#waiting.get(hostId);
    if (waiting !== undefined) this.#hold(waiting, origin, call);
    else if (this.#reaches(hostId)) void this.#push(hostId, origin, call);
    else if (cluster.isLive(hostId)) origin.bounce(call, { siloId: hostId, isPlaced: false });
    else void this.#find(hostId, this.#hold(new WaitingCalls(site), origin, call));
  }

  #hold(waiting: WaitingCalls, origin: CallOrigin, call: CallMessage): WaitingCalls {
    const refusal = this.#isClosed ? stopped() : waiting.refusal();
    if (refusal !== undefined) throw refusal;
    waiting.add(origin, call);
    return waiting;
  }

  async #find(hostId: string, waiting: WaitingCalls): Promise<void> {
    const { cluster, peers, site, closing } = this.#needs;
    const ask = async (siloId: string): Promise<string> =>
      (await peers.request(siloId, HAS_CLIENT, hostId, FIND_TIMEOUT_MS)) === true
        ? siloId
        : Promise.reject(new Error("No."));
    let siloId: string | undefined;
    this.#waiting.set(hostId, waiting);
    for (const pauseMs of [0, ...FIND_PAUSES_MS]) {
      if (pauseMs > 0) await sleep(site.clock, pauseMs, closing);
      siloId = await Promise.any(cluster.ring.siloIds.map(ask)).catch(() => undefined);
      if (siloId !== undefined) break;
    }
    this.#waiting.delete(hostId);
    waiting.release((origin, call) => {
      if (siloId === undefined)
        this.#fail(origin, call, new ObserverGoneError("The observer's client is not connected."), false);
      else if (siloId === cluster.self && this.#reaches(hostId)) void this.#push(hostId, origin, call);
      else origin.bounce(call, { siloId, isPlaced: false });
    });
  }

  async #push(hostId: string, origin: CallOrigin, call: CallMessage): Promise<void> {
    const { cluster, clients, peers, site } = this.#needs;
    const refusal = this.#isClosed ? stopped() : site.backlog.refusalToHold(this.#pushedBytes.get(hostId) ?? 0);
    if (refusal !== undefined) return this.#fail(origin, call, refusal, false);
    const bytes = site.backlog.weigh(call);
    const link = clients.get(hostId);
    const request: ObserverCall = {
      key: call.key,
      method: call.method.name,
      args: call.args,
      context: call.headers?.context,
    };
    this.#count(hostId, bytes);
    try {
      link?.checkRoom();
      if (link !== undefined && (call.flags & ONE_WAY) !== 0) {
        link.notify(OBSERVE, request);
        return origin.succeed(call, undefined, 1);
      }
      this.#pushed.set(call, origin);
      const replying =
        link?.request(OBSERVE, request, REPLY_TIMEOUT_MS) ??
        peers.request(cluster.self, OBSERVE, request, REPLY_TIMEOUT_MS);
      const { hasSucceeded, outcome } = unpackReply((await replying) as PackedReply);
      if (hasSucceeded) origin.succeed(call, outcome, wireBytes(outcome));
      else origin.fail(call, outcome, true);
    } catch (error) {
      this.#fail(origin, call, error, !(error instanceof QuernError && error.outcome === "not-executed"));
    } finally {
      this.#pushed.delete(call);
      this.#count(hostId, -bytes);
    }
  }

  #count(hostId: string, bytes: number): void {
    const total = (this.#pushedBytes.get(hostId) ?? 0) + bytes;
    this.#needs.site.backlog.bytes += bytes;
    if (total === 0) this.#pushedBytes.delete(hostId);
    else this.#pushedBytes.set(hostId, total);
  }

  #fail(origin: CallOrigin, call: CallMessage, error: unknown, hasStarted: boolean): void {
    origin.fail(call, this.#needs.site.codec.captureError(error), hasStarted);
  }
}
