import { type CallMessage, type CallOrigin, isFromClient, ONE_WAY, wireBytes } from "@quern/client/links";
import { OBSERVE, type ObserverCall, type ObserverReply, observerHostOf } from "@quern/client/observers";
import { OBSERVER_PREFIX } from "@quern/core/contracts";
import { sleep } from "@quern/core/environment";
import { AccessDeniedError, ObserverGoneError, QuernError, SiloUnavailableError } from "@quern/core/errors";
import { WaitingCalls } from "../activations/index.ts";
import type { SiloRuntime } from "../runtime/index.ts";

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
  readonly #runtime: SiloRuntime;
  /** By client, while a silo that has it is being looked for. */
  readonly #waiting = new Map<string, WaitingCalls>();
  readonly #pushed = new Map<CallMessage, CallOrigin>();
  /** By client: the memory of the calls that it has yet to answer. */
  readonly #pushedBytes = new Map<string, number>();
  #isClosed = false;

  constructor(runtime: SiloRuntime) {
    this.#runtime = runtime;
    runtime.peers.handle(HAS_CLIENT, (id) => this.#reaches(id as string));
    runtime.dispatcher.intercept = (origin, call) => {
      if (!call.method.grainType.startsWith(OBSERVER_PREFIX)) return false;
      if (isFromClient(origin, call)) throw new AccessDeniedError("Only grains and silos may call an observer.");
      this.#route(origin, call);
      return true;
    };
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
    const { host, server, cluster } = this.#runtime;
    // A silo's observers keep the id of its first generation.
    return (
      hostId === host.self.id || (server.clients.has(hostId) && (!cluster.isLeaving || cluster.active.length === 0))
    );
  }

  #route(origin: CallOrigin, call: CallMessage): void {
    const { cluster, site } = this.#runtime;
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
    const { cluster, peers, environment, host, id } = this.#runtime;
    const ask = async (siloId: string): Promise<string> =>
      (await peers.request(siloId, HAS_CLIENT, hostId, FIND_TIMEOUT_MS)) === true
        ? siloId
        : Promise.reject(new Error("No."));
    let siloId: string | undefined;
    this.#waiting.set(hostId, waiting);
    for (const pauseMs of [0, ...FIND_PAUSES_MS]) {
      if (pauseMs > 0) await sleep(environment.clock, pauseMs, host.closing);
      siloId = await Promise.any(cluster.ring.siloIds.map(ask)).catch(() => undefined);
      if (siloId !== undefined) break;
    }
    this.#waiting.delete(hostId);
    waiting.release((origin, call) => {
      if (siloId === undefined)
        this.#fail(origin, call, new ObserverGoneError("The observer's client is not connected."), false);
      else if (siloId === id && this.#reaches(hostId)) void this.#push(hostId, origin, call);
      else origin.bounce(call, { siloId, isPlaced: false });
    });
  }

  async #push(hostId: string, origin: CallOrigin, call: CallMessage): Promise<void> {
    const { id, server, peers, site } = this.#runtime;
    const refusal = this.#isClosed ? stopped() : site.backlog.refusalToHold(this.#pushedBytes.get(hostId) ?? 0);
    if (refusal !== undefined) return this.#fail(origin, call, refusal, false);
    const bytes = site.backlog.weigh(call);
    const link = server.clients.get(hostId);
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
        link?.request(OBSERVE, request, REPLY_TIMEOUT_MS) ?? peers.request(id, OBSERVE, request, REPLY_TIMEOUT_MS);
      const [hasSucceeded, outcome] = (await replying) as ObserverReply;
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
    this.#runtime.site.backlog.bytes += bytes;
    if (total === 0) this.#pushedBytes.delete(hostId);
    else this.#pushedBytes.set(hostId, total);
  }

  #fail(origin: CallOrigin, call: CallMessage, error: unknown, hasStarted: boolean): void {
    origin.fail(call, this.#runtime.site.codec.captureError(error), hasStarted);
  }
}
