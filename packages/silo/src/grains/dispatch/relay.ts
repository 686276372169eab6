import { type CallTracker, PendingCall } from "@quern/client/calling/calls";
import {
  type CallMessage,
  type CallOrigin,
  type CallReceiver,
  type HeldUp,
  ONE_WAY,
  retainCall,
  wireBytes,
} from "@quern/client/transport/links";
import type { Wire } from "@quern/core/codec";
import { CallCancelledError, QuernError, SiloUnavailableError } from "@quern/core/errors";
import { type Site, WaitingCalls } from "../activations/index.ts";
import type { ClusterRing } from "../../cluster/directory/index.ts";
import { TO_OWNER } from "./search.ts";

const ONE_WAY_TIMEOUT_MS = 30_000;
/** Nobody sees this. */
const WITHDRAWN = new CallCancelledError("The caller has withdrawn the call.");

/** A client's call on its way through a gateway. Its bytes pass unread, so the gateway needs none of its types. */
class RelayedCall extends PendingCall {
  readonly #origin: CallOrigin;
  readonly #call: CallMessage;
  readonly #site: Site;

  constructor(origin: CallOrigin, call: CallMessage, site: Site) {
    const headers =
      origin.peer.role === "client" ? { ...call.headers, relayed: true } : { ...call.headers, bridged: true };
    super(call.method, call.key, call.args, wireBytes([call.args, call.chain, headers]));
    // A silo with a broken link relays too, and its call may be part of a chain that comes back.
    this.chain = call.chain;
    this.headers = headers;
    this.heldBytes = retainCall(call);
    this.flags = call.flags & ONE_WAY;
    // The client keeps the time, and cancels.
    this.timeoutMs = this.flags === ONE_WAY ? ONE_WAY_TIMEOUT_MS : Number.POSITIVE_INFINITY;
    // Nobody keeps the time of a delivery, so it must end here if it finds no way on.
    const limitMs = call.headers?.delivery === true ? site.settings.callTimeoutMs : this.timeoutMs;
    this.deadline = Math.ceil(site.clock.now() + limitMs);
    this.#origin = origin;
    this.#call = call;
    this.#site = site;
  }

  override onHeldUp(news: HeldUp): void {
    this.#origin.tellHeldUp({ ...news, id: this.#call.id });
  }

  succeed(value: Wire): void {
    this.#origin.succeed(this.#call, value, wireBytes(value));
  }

  failRemotely(error: Wire, hasStarted: boolean): void {
    this.#origin.fail(this.#call, error, hasStarted);
  }

  fail(error: unknown): void {
    const mayHaveStarted = error instanceof QuernError && error.outcome === "unknown";
    this.#origin.fail(this.#call, this.#site.captureFailure(error, this.#origin, this.#call), mayHaveStarted);
  }
}

/** A delivery is not worth waiting for: it may take hours, and its sender repeats it. */
export function isRelayed(call: PendingCall): boolean {
  return call instanceof RelayedCall && call.headers?.delivery !== true;
}

/** Passes on the calls of clients and silos that cannot reach a grain's silo. */
export function relay(tracker: CallTracker, cluster: ClusterRing, site: Site): CallReceiver {
  const turnedAway = new WaitingCalls(site);
  let earlier: Promise<void> | undefined;
  let isWaiting = false;
  return {
    receive(origin, call) {
      // Two silos that each take the other for a bridge would pass it back and forth.
      if (call.headers?.bridged === true) {
        throw new SiloUnavailableError("Neither this silo nor the one that it asked reaches the grain's silo. Retry.");
      }
      if (!cluster.takesActivations) {
        const refusal = turnedAway.refusal();
        if (refusal !== undefined) throw refusal;
        turnedAway.add(origin, call);
        if (isWaiting) return;
        isWaiting = true;
        // Through another gateway, these calls could overtake one that is still being passed on here.
        earlier = cluster.isLeaving && earlier ? earlier : tracker.settled(isRelayed);
        return void earlier.then(() => {
          isWaiting = false;
          turnedAway.release((from, each) => from.bounce(each, TO_OWNER));
        });
      }
      const relayed = new RelayedCall(origin, call, site);
      tracker.register(relayed);
      call.handler = { cancel: () => tracker.abandon(relayed, () => WITHDRAWN) };
      tracker.send(relayed);
    },
  };
}
