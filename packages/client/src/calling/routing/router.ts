import { inScope } from "@quern/core/calls";
import type { Clock, Timer } from "@quern/core/environment";
import { type Bounce, type Destination, ONE_WAY, PLACED, type Redirect } from "../../transport/links/index.ts";
import { type Route, RouteCache, type RoutedCall } from "./route.ts";

export interface Choice {
  readonly destination: Destination;
  readonly flags: number;
  readonly isSticky: boolean;
}

/** What differs between a silo's routing and a client's. */
export interface Topology {
  /** Gives undefined if the call must wait, and throws if waiting cannot help. */
  choose(grainType: string, key: string, hint: Redirect | undefined): Choice | undefined;
}

/** A few bounces are normal. More mean that views differ, which time will mend. */
const FREE_BOUNCES = 4;
const FIRST_RETRY_MS = 5;
const LAST_RETRY_MS = 100;

/** Sends each call towards its grain, and keeps one caller's calls to one grain in order through every bounce. */
export class Router<Call extends RoutedCall> {
  readonly #clock: Clock;
  readonly #topology: Topology;
  readonly #refuse: (call: Call, error: unknown) => void;
  #routes = new RouteCache();
  readonly #draining = new Set<Route>();
  #waiting = new Set<Route>();
  #timer: Timer | undefined;
  #retryMs = FIRST_RETRY_MS;

  /** `refuse` hears of a call that was never sent, and must `forget` it. */
  constructor(clock: Clock, topology: Topology, refuse: (call: Call, error: unknown) => void) {
    this.#clock = clock;
    this.#topology = topology;
    this.#refuse = refuse;
  }

  send(call: Call): void {
    const route = this.#routes.routeTo(call.method.grainType, call.key);
    call.route = route;
    if (route.held === undefined && route.draining === undefined && route.destination?.isOpen) {
      return this.#transmit(route, route.destination, call);
    }
    const isFirst = route.held === undefined;
    this.#hold(route, call);
    if (isFirst) this.#release(route);
  }

  /** The call is over. `wasAnswered` says that its destination proved to be the right one. */
  forget(call: Call, wasAnswered: boolean): void {
    const { route, destination } = call;
    if (route === undefined) return;
    call.route = undefined;
    if (destination === undefined) {
      if (route.held?.delete(call) && route.held.size === 0) route.held = undefined;
      return;
    }
    if (wasAnswered && destination === route.destination) {
      route.bounces = 0;
      route.flags &= ~PLACED;
    }
    if (--route.inFlight > 0) return;
    if (route.draining !== undefined) this.#endDraining(route);
    else if (!route.isSticky) route.destination = undefined;
  }

  /** `call` is undefined if it has ended meanwhile. The gate must be opened all the same. */
  onBounce(from: Destination, bounce: Bounce, call: Call | undefined): void {
    const route = call?.route ?? this.#routes.routeTo(bounce.grainType, bounce.key);
    if (call !== undefined) this.#recall(route, call);
    if (bounce.closedGate) {
      if (route.destination === from) {
        route.draining = bounce;
        this.#draining.add(route);
      }
      from.reopen(bounce.grainType, bounce.key, () => route.draining === bounce && this.#endDraining(route));
    }
    if (route.draining === undefined) this.#release(route);
    else if (route.inFlight === 0) this.#endDraining(route);
  }

  /** Takes back calls that a lost destination never started. */
  resend(calls: readonly Call[]): void {
    for (const call of calls) this.#recall(call.route as Route, call);
    for (const { route } of calls) if (route !== undefined) this.#release(route);
  }

  /** Routes that were waiting for that destination to confirm its bounces wait no longer. */
  resumeAfterLoss(lost: Destination): void {
    for (const route of this.#draining) if (route.destination === lost) this.#endDraining(route);
    this.retryWaiting();
  }

  /** A link has opened, or the view has changed. */
  retryWaiting(): void {
    const routes = this.#waiting;
    if (routes.size === 0) return;
    this.#waiting = new Set();
    for (const route of routes) this.#release(route);
  }

  /** Only while no call is under way. */
  forgetRoutes(): void {
    this.#routes = new RouteCache();
    this.#draining.clear();
  }

  close(): void {
    this.#timer?.cancel();
    this.#waiting.clear();
  }

  #hold(route: Route, call: Call): void {
    route.held ??= new Set();
    route.held.add(call);
  }

  #recall(route: Route, call: Call): void {
    call.destination = undefined;
    route.inFlight--;
    this.#hold(route, call);
  }

  #endDraining(route: Route): void {
    this.#draining.delete(route);
    route.hint = route.draining;
    route.draining = undefined;
    route.destination = undefined;
    if (++route.bounces > FREE_BOUNCES) this.#wait(route);
    else this.#release(route);
  }

  #release(route: Route): void {
    const { held } = route;
    if (held === undefined || route.draining !== undefined) return;
    const calls = [...held] as Call[];
    if (calls.length > 1) calls.sort((a, b) => a.id - b.id);
    try {
      if (!route.destination?.isOpen && !this.#choose(route)) return this.#wait(route);
    } catch (error) {
      for (const call of calls) this.#refuse(call, error);
      return;
    }
    route.held = undefined;
    const destination = route.destination as Destination;
    for (const call of calls) this.#transmit(route, destination, call);
  }

  #choose(route: Route): boolean {
    const choice = this.#topology.choose(route.grainType, route.key, route.hint);
    if (choice === undefined) return false;
    route.hint = undefined;
    route.destination = choice.destination;
    route.flags = choice.flags;
    route.isSticky = choice.isSticky;
    return true;
  }

  #transmit(route: Route, destination: Destination, call: Call): void {
    call.flags = (call.flags & ONE_WAY) | route.flags;
    try {
      destination.send(call, call.bytes);
    } catch (error) {
      return this.#refuse(call, error);
    }
    call.destination = destination;
    route.inFlight++;
  }

  #wait(route: Route): void {
    if (route.held === undefined) return;
    this.#waiting.add(route);
    this.#timer ??= inScope(undefined, () => this.#clock.setTimer(this.#retryMs, this.#retry));
  }

  readonly #retry = (): void => {
    this.#timer = undefined;
    this.#retryMs = this.#waiting.size === 0 ? FIRST_RETRY_MS : Math.min(LAST_RETRY_MS, this.#retryMs * 2);
    this.retryWaiting();
    // One more round, which resets the pace if nothing has come back to wait.
    if (this.#retryMs > FIRST_RETRY_MS) this.#timer ??= this.#clock.setTimer(this.#retryMs, this.#retry);
  };
}
