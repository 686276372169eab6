import type { CallMessage, Destination, Redirect } from "../../transport/links/index.ts";

/** A call as the router handles it. */
export interface RoutedCall extends CallMessage {
  flags: number;
  readonly bytes: number;
  route: Route | undefined;
  /** Where it is now. Undefined while it is held, when it has certainly not started. */
  destination: Destination | undefined;
}

/** One caller's way to one grain. It changes only when no call could be overtaken. */
export class Route {
  readonly grainType: string;
  readonly key: string;
  destination: Destination | undefined = undefined;
  flags = 0;
  /** Whether to keep the destination when no call is under way. */
  isSticky = true;
  inFlight = 0;
  /** Calls that wait for a destination. While there are any, new calls join them. */
  held: Set<RoutedCall> | undefined = undefined;
  /** Set while bounced calls may still be on their way back from `destination`. */
  draining: Redirect | undefined = undefined;
  hint: Redirect | undefined = undefined;
  /** Bounces since the last reply. */
  bounces = 0;

  constructor(grainType: string, key: string) {
    this.grainType = grainType;
    this.key = key;
  }

  get isIdle(): boolean {
    return this.inFlight === 0 && this.held === undefined && this.draining === undefined;
  }
}

const GENERATION_SIZE = 50_000;

type Generation = Map<string, Map<string, Route>>;

/** The routes in use and those used lately, in two generations, which costs a hit nothing. */
export class RouteCache {
  #young: Generation = new Map();
  #old: Generation = new Map();
  #added = 0;

  routeTo(grainType: string, key: string): Route {
    return this.#young.get(grainType)?.get(key) ?? this.#promote(grainType, key);
  }

  #promote(grainType: string, key: string): Route {
    const route = this.#old.get(grainType)?.get(key) ?? new Route(grainType, key);
    if (++this.#added > GENERATION_SIZE) this.#age();
    this.#keep(route);
    return route;
  }

  #age(): void {
    const oldest = this.#old;
    this.#old = this.#young;
    this.#young = new Map();
    this.#added = 0;
    // A second route to a grain that has calls under way could overtake them.
    for (const routes of oldest.values()) for (const route of routes.values()) if (!route.isIdle) this.#keep(route);
  }

  #keep(route: Route): void {
    const routes = this.#young.get(route.grainType) ?? new Map<string, Route>();
    this.#young.set(route.grainType, routes.set(route.key, route));
  }
}
