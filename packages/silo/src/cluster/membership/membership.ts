import type { Environment, Logger } from "@quern/core/environment";
import type { EvictedError } from "@quern/core/errors";
import type { MembershipStore } from "@quern/core/stores";
import type { MembershipOptions } from "./options.ts";
import type { SiloProfile, View } from "./view.ts";

/** Requests between silos. Payloads are plain data, and handlers may be asynchronous. */
export interface Peers {
  request(siloId: string, endpoint: string, payload: unknown, timeoutMs: number): Promise<unknown>;
  handle(endpoint: string, handler: (payload: unknown, fromSiloId: string) => unknown): void;
}

/** What membership needs besides, to judge the links themselves. */
export interface PeerLinks extends Peers {
  /** Never through a third silo. If nothing listens there, the error or a cause has the code "ECONNREFUSED". */
  requestDirectly: Peers["request"];
  /** The listener hears when an open link breaks. */
  onLost(listener: (siloId: string) => void): void;
  /** Closes an open link that carries nothing. */
  giveUpLink(siloId: string): void;
}

/** One silo's place in the cluster. */
export interface Membership {
  readonly view: View;
  /** The listener is called synchronously with each view that is adopted. Versions may be skipped. */
  onView(listener: (view: View, before: View) => void): void;
  /** Resolves once the view has at least that version, from the table or that peer. Rejects after a deadline. */
  catchUp(version: number, fromSiloId?: string): Promise<void>;
  /** It has no table, and its lease never ends. */
  readonly standsAlone: boolean;
  /** Of any silo in the view. */
  readonly longestLeaseMs: number;
  /** It reads the clock each time: after a pause, no timer has fired yet. */
  holdsLease(): boolean;
  /** The listener is called after every renewal. */
  onLease(listener: () => void): void;
  /**
   * For a silo that has ended or vanished from the view: undefined once its lease must have run out, and until then a
   * promise of that moment. The promise stays pending if this silo stops first.
   */
  fenced(siloId: string): Promise<void> | undefined;
  /** Adds this silo as "joining", takes the first lease, and makes sure that every other silo knows of it. */
  announce(): Promise<void>;
  activate(): Promise<void>;
  /** Sets the status "leaving". Rejects if the table does not take that in time. */
  leave(): Promise<void>;
  /** Gives up the lease, tries for a bounded time to set the status "left", and stops everything. Never rejects. */
  finish(): Promise<void>;
  /** Gives up the lease and stops everything, with no write. */
  halt(): void;
}

export interface MembershipSetup {
  /** Without one, the silo stands alone. */
  readonly store: MembershipStore | undefined;
  readonly clusterId: string;
  readonly siloId: string;
  readonly address: string;
  readonly profile: SiloProfile;
  readonly peers: PeerLinks;
  /** Shows that this silo can be connected to. */
  readonly hasClients: () => boolean;
  readonly environment: Environment;
  readonly options: MembershipOptions;
  readonly log: Logger;
  /** Called at most once, after membership has halted. */
  readonly onEvicted: (error: EvictedError) => void;
}
