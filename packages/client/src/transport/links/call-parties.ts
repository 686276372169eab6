import type { CallChain, CallerIdentity, CallHeaders } from "@quern/core/calls";
import { retainArguments, retainWire, type Wire } from "@quern/core/codec";
import type { MethodName } from "@quern/core/contracts";

/** A call between its caller and its grain. Within one silo both sides see the same object. */
export interface CallMessage {
  readonly id: number;
  readonly method: MethodName;
  readonly key: string;
  readonly args: Wire[];
  readonly flags: number;
  readonly chain: CallChain | undefined;
  readonly headers: CallHeaders | undefined;
  /** Set by whoever is working on the call. */
  handler: { cancel(): void } | undefined;
}

/** Where a call that cannot run here should go. Without a silo, the caller asks the grain's directory owner. */
export interface Redirect {
  readonly siloId: string | undefined;
  readonly isPlaced: boolean;
}

export interface Bounce extends Redirect {
  readonly id: number;
  readonly grainType: string;
  readonly key: string;
  readonly closedGate: boolean;
}

/** The other end of a link, as its handshake established. */
export interface Peer {
  readonly role: "silo" | "client";
  readonly id: string;
  readonly identity: CallerIdentity | undefined;
}

/** The endpoint by which a silo tells a caller what its call waits for, since the call's timeout fires at the caller. */
export const HELD_UP = "calls.heldUp";

/** The caller's calls to one grain, up to the one with this id, wait behind a turn that has run for long. */
export interface HeldUp {
  readonly id: number;
  /** "Type/key.method". */
  readonly turn: string;
  readonly forMs: number;
}

/** The receiving silo's way back to a caller. Each call gets one of `succeed`, `fail` and `bounce`. */
export interface CallOrigin {
  readonly peer: Peer;
  succeed(call: CallMessage, value: Wire, bytes: number): void;
  fail(call: CallMessage, error: Wire, hasStarted: boolean): void;
  bounce(call: CallMessage, to: Redirect): void;
  tellHeldUp(news: HeldUp): void;
  /** Set while this caller's calls to the grain must all be bounced. */
  redirectOf(call: CallMessage): Redirect | undefined;
}

export interface CallReceiver {
  /** Must decide about a grain's calls in the order of arrival, and must not throw. */
  receive(origin: CallOrigin, call: CallMessage): void;
}

/** A silo that takes calls: another one over a link, or this one. */
export interface Destination {
  readonly siloId: string;
  readonly isOpen: boolean;
  /** Throws if the call cannot be sent, and then nothing was. `bytes` bounds its packed size. */
  send(call: CallMessage, bytes: number): void;
  cancel(call: CallMessage): void;
  /** Opens the grain's gate again. Calls back once every call sent before it has been taken or bounced. */
  reopen(grainType: string, key: string, done: () => void): void;
}

/** The calling side's ear. */
export interface Replies {
  onResult(from: Destination, id: number, value: Wire): void;
  onFailure(from: Destination, id: number, error: Wire, hasStarted: boolean): void;
  onBounce(from: Destination, bounce: Bounce): void;
}

/** What the runtime's own objects for one call take. */
const CALL_BYTES = 512;

/** Readies a call for being kept, and gives about the memory that it takes. */
export function retainCall({ key, args, headers }: CallMessage): number {
  return CALL_BYTES + key.length + retainArguments(args) + (headers === undefined ? 0 : retainWire(headers));
}

/** A gateway marks what it passes on, so that a client gains no rights by being relayed. */
export function isFromClient({ peer }: CallOrigin, { headers }: CallMessage): boolean {
  return peer.role === "client" || headers?.relayed === true;
}
