import { CallingHost } from "@quern/client/calling/calling-host";
import type { Loopback, Redirect } from "@quern/client/transport/links";
import type { Choice, Topology } from "@quern/client/calling/routing";
import type { ClusterRing } from "../../cluster/directory/index.ts";

/** What calls go through in one generation of a silo. */
export interface Line {
  readonly cluster: ClusterRing;
  readonly topology: Topology;
  readonly loopback: Loopback;
}

type SwitchboardSetup = Omit<ConstructorParameters<typeof CallingHost>[0], "topology" | "siloCount">;

/** A silo's calling side. It outlives each generation, so references, observers and subscriptions do too. */
export class Switchboard implements Topology {
  readonly host: CallingHost;
  #line!: Line;
  #closing = new AbortController();
  #isRejoining = false;

  constructor(setup: SwitchboardSetup) {
    this.host = new CallingHost({ ...setup, topology: this, siloCount: () => this.#line.cluster.active.length });
    this.host.closing.addEventListener("abort", () => this.#closing.abort());
  }

  /** Gives the signal that aborts when the silo begins to stop, or the line is cut. */
  connect(line: Line): AbortSignal {
    this.#line = line;
    this.#closing = new AbortController();
    return this.#closing.signal;
  }

  /** Until the next generation knows its cluster, new calls wait. */
  cut(): void {
    this.#isRejoining = true;
    this.#closing.abort();
    this.#line.loopback.isOpen = false;
  }

  choose(grainType: string, key: string, hint: Redirect | undefined): Choice | undefined {
    const { cluster, topology, loopback } = this.#line;
    const mustWait = this.#isRejoining && (!loopback.isOpen || cluster.active.length === 0);
    return mustWait && !this.host.closing.aborted ? undefined : topology.choose(grainType, key, hint);
  }
}
