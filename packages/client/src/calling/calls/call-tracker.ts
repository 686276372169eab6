import type { Codec, Wire } from "@quern/core/codec";
import { type Clock, deferred } from "@quern/core/environment";
import { CallTimeoutError, type Outcome, OverloadedError, SiloUnavailableError } from "@quern/core/errors";
import { type Bounce, type Destination, type HeldUp, ONE_WAY, type Replies } from "../../transport/links/index.ts";
import { type Route, Router, type Topology } from "../routing/index.ts";
import { CallTable } from "./call-table.ts";
import type { PendingCall } from "./pending-call.ts";

export interface TrackerSetup {
  readonly clock: Clock;
  readonly codec: Codec;
  readonly topology: Topology;
  readonly maxPendingCalls: number;
  readonly maxPendingBytes: number;
}

interface Blocker {
  readonly turn: string;
  readonly since: number;
  /** The latest call that is known to have waited behind it. */
  readonly throughId: number;
}

/** How often a delivery is checked for having lost its way. */
const ROUTE_CHECK_MS = 30_000;

/** Follows every outgoing call to its one end: a reply, a deadline, a cancellation or a lost link. */
export class CallTracker implements Replies {
  readonly #setup: TrackerSetup;
  readonly #table: CallTable;
  readonly #router: Router<PendingCall>;
  readonly #blockers = new WeakMap<Route, Blocker>();
  readonly #lingering = new Set<PendingCall>();
  #heldBytes = 0;
  #closedBecause: string | undefined;

  constructor(setup: TrackerSetup) {
    this.#setup = setup;
    this.#table = new CallTable(setup.clock, (call) => this.#timeOut(call));
    this.#router = new Router(setup.clock, setup.topology, (call, error) => this.#end(call, false).fail(error));
  }

  get pendingCount(): number {
    return this.#table.size;
  }

  /** The deliveries that have outlasted the timeout of a call. */
  get lingeringCount(): number {
    return this.#lingering.size;
  }

  get limits(): Pick<TrackerSetup, "maxPendingCalls" | "maxPendingBytes"> {
    return this.#setup;
  }

  find(id: number): PendingCall | undefined {
    return this.#table.get(id);
  }

  /** In the order in which they were made. */
  select(matches: (call: PendingCall) => boolean): PendingCall[] {
    return this.#table.select(matches);
  }

  /** Gives the call its id, or throws. `send` must follow. */
  register(call: PendingCall): void {
    const { maxPendingCalls, maxPendingBytes } = this.#setup;
    if (this.#closedBecause !== undefined) {
      throw new SiloUnavailableError(`${call.label} was not sent: ${this.#closedBecause}`, { outcome: "not-executed" });
    }
    if (this.#table.size >= maxPendingCalls) {
      throw new OverloadedError(
        `${maxPendingCalls} calls are waiting for replies (limits.maxPendingCalls). Await some, then retry.`,
        { outcome: "not-executed" },
      );
    }
    if (this.#heldBytes >= maxPendingBytes) {
      throw new OverloadedError(
        `Calls of ${this.#heldBytes} bytes are waiting for replies (limits.maxPendingBytes). Await some, then retry.`,
        { outcome: "not-executed" },
      );
    }
    this.#heldBytes += call.heldBytes;
    this.#table.add(call);
  }

  send(call: PendingCall): void {
    this.#router.send(call);
  }

  /** Ends a call without a reply, and takes it out of the grain's queue if it is still there. */
  abandon(call: PendingCall, explain: (outcome: Outcome) => unknown): void {
    if (this.#table.get(call.id) !== call) return;
    const { destination } = call;
    if (destination?.isOpen && (call.flags & ONE_WAY) === 0) destination.cancel(call);
    this.#end(call, false).fail(explain(destination === undefined ? "not-executed" : "unknown"));
  }

  onResult(from: Destination, id: number, value: Wire): void {
    const call = this.#table.get(id);
    if (call?.destination === from) this.#end(call, true).succeed(value, this.#setup.codec);
  }

  onFailure(from: Destination, id: number, error: Wire, hasStarted: boolean): void {
    const call = this.#table.get(id);
    if (call?.destination === from) this.#end(call, hasStarted).failRemotely(error, hasStarted, this.#setup.codec);
  }

  onBounce(from: Destination, bounce: Bounce): void {
    const call = this.#table.get(bounce.id);
    this.#router.onBounce(from, bounce, call?.destination === from ? call : undefined);
  }

  onHeldUp(siloId: string, news: HeldUp): void {
    const call = this.#table.get(news.id);
    if (call?.route === undefined || call.destination?.siloId !== siloId) return;
    const since = this.#setup.clock.now() - news.forMs;
    this.#blockers.set(call.route, { turn: news.turn, since, throughId: call.id });
    call.onHeldUp?.(news);
  }

  onOpen(): void {
    this.#router.retryWaiting();
  }

  onLost(lost: Destination, cause: Error, saidBye: boolean): void {
    const calls = this.#table.select((call) => call.destination === lost);
    if (saidBye) this.#router.resend(calls);
    else {
      for (const call of calls) {
        const message = `${call.label} may or may not have run: the connection to ${lost.siloId} was lost. ${cause.message}`;
        const error = new SiloUnavailableError(message, { cause, outcome: "unknown" });
        this.#end(call, false).fail(Object.assign(error, { siloId: lost.siloId }));
      }
    }
    this.#router.resumeAfterLoss(lost);
  }

  retryWaiting(): void {
    this.#router.retryWaiting();
  }

  /** Resolves when the matching calls that are pending now have ended. */
  settled(matches: (call: PendingCall) => boolean = () => true): Promise<void> {
    const calls = this.#table.select(matches);
    const done = deferred();
    let left = calls.length;
    for (const call of calls) {
      const { onEnd } = call;
      call.onEnd = () => {
        onEnd?.();
        if (--left === 0) done.resolve();
      };
    }
    if (left === 0) done.resolve();
    return done.promise;
  }

  refuseNew(reason: string): void {
    this.#closedBecause ??= reason;
  }

  /** Fails the pending calls, and forgets where they went. */
  reset(reason: string): void {
    // The latest first, so that ending one call does not release those held behind it.
    for (const call of this.#table.select(() => true).reverse()) {
      this.abandon(call, (outcome) => new SiloUnavailableError(`${call.label} got no reply: ${reason}`, { outcome }));
    }
    this.#router.forgetRoutes();
  }

  /** Fails the pending calls, and all later ones. */
  close(reason: string): void {
    this.refuseNew(reason);
    this.reset(reason);
    this.#table.close();
    this.#router.close();
  }

  #end(call: PendingCall, wasAnswered: boolean): PendingCall {
    this.#table.remove(call);
    this.#heldBytes -= call.heldBytes;
    this.#router.forget(call, wasAnswered);
    call.onEnd?.();
    return call;
  }

  /** A delivery times out only on its way. Once a silo has it, the keep-alive and the membership watch that silo. */
  #checkRoute(call: PendingCall): void {
    if (call.destination === undefined) {
      const message = `${call.label} did not run: no silo that could take it was reachable.`;
      return this.abandon(call, (outcome) => new CallTimeoutError(message, { outcome }));
    }
    this.#table.postpone(call, Math.ceil(this.#setup.clock.now() + ROUTE_CHECK_MS));
    if (this.#lingering.has(call)) return;
    const { onEnd } = call;
    this.#lingering.add(call);
    call.onEnd = () => {
      this.#lingering.delete(call);
      onEnd?.();
    };
  }

  #timeOut(call: PendingCall): void {
    if (call.headers?.delivery === true) return this.#checkRoute(call);
    const blocker = call.route && this.#blockers.get(call.route);
    const ifSent =
      blocker === undefined || call.id > blocker.throughId
        ? "It may still run. Raise timeoutMs if it needs longer."
        : `It waited behind ${blocker.turn}, which began ${Math.round(this.#setup.clock.now() - blocker.since)} ms ago, ` +
          "and may still run. If that turn is stuck, end it with management.deactivate.";
    this.abandon(call, (outcome) => {
      const detail = outcome === "unknown" ? ifSent : "It did not run: no silo that could take it was reachable.";
      return new CallTimeoutError(`${call.label} got no reply within ${call.timeoutMs} ms. ${detail}`, { outcome });
    });
  }
}
