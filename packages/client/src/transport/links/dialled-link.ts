import { packWire, type Wire } from "@quern/core/codec";
import type { MethodName } from "@quern/core/contracts";
import type { Network } from "@quern/core/environment";
import type { CallMessage, Destination, Replies } from "./call-parties.ts";
import { type Hello, PROTOCOL_VERSIONS, readWelcome } from "./handshake.ts";
import { Link, type LinkSetup, malformed } from "./link.ts";
import * as wire from "./messages.ts";

export interface DialledLinkEvents extends Replies {
  onOpen(link: DialledLink): void;
  /** With `saidBye`, no call that is still unanswered has started. */
  onLost(link: DialledLink, error: Error, saidBye: boolean): void;
}

export interface Dial {
  readonly network: Network;
  readonly address: string;
  /** Undefined for a gateway, where any silo will do. */
  readonly siloId: string | undefined;
  readonly token: string | undefined;
}

export const REOPEN = "calls.reopen";
const REOPEN_TIMEOUT_MS = 30_000;

/** The calling end of a link. */
export class DialledLink extends Link implements Destination {
  /** Empty until a gateway has said who it is. */
  siloId: string;
  readonly address: string;
  readonly #events: DialledLinkEvents;
  readonly #slots = new Map<MethodName, number>();
  /** A guess: a cancelled call may be answered too. */
  #unanswered = 0;
  #saidBye = false;

  constructor(setup: LinkSetup, { network, address, siloId, token }: Dial, events: DialledLinkEvents) {
    super(setup);
    const { clusterId, self, maxMessageBytes } = setup;
    this.siloId = siloId ?? "";
    this.address = address;
    this.#events = events;
    this.channel = network.connect({ address, maxFrameBytes: maxMessageBytes + wire.FRAME_ALLOWANCE_BYTES }, this);
    const { role, id } = self;
    const hello: Hello = { quern: PROTOCOL_VERSIONS, clusterId, role, id, expects: siloId, maxMessageBytes, token };
    this.channel.send(packWire(hello));
  }

  send(call: CallMessage, bytes: number): void {
    const { id, key, args, chain, headers } = call;
    const refusal = this.oversize(args, bytes);
    if (refusal !== undefined) throw refusal;
    this.checkRoom();
    const target = ((this.#slots.get(call.method) ?? this.#define(call.method)) << wire.FLAG_BITS) | call.flags;
    const items = this.outbox.reserve(bytes + 3 * key.length);
    if (chain === undefined && headers === undefined) items.push(wire.CALL, id, target, key, args);
    else items.push(wire.CALL_WITH, id, target, key, args, chain, headers);
    this.#unanswered++;
    this.keepAlive.noteAsked();
    if (this.unread.noteCall()) this.ping();
  }

  cancel({ id }: CallMessage): void {
    this.outbox.reserve(0).push(wire.CANCEL, id);
    if (this.#unanswered > 0) this.#unanswered--;
  }

  reopen(grainType: string, key: string, done: () => void): void {
    this.request(REOPEN, [grainType, key], REOPEN_TIMEOUT_MS).then(done, (error: Error) => this.close(error));
  }

  /** With all calls in one frame, each process would wait while the other works. */
  protected override wantsHalves(messages: number): boolean {
    return messages >= 2 * wire.CALLS_WORTH_A_FRAME && 4 * messages > 3 * this.#unanswered;
  }

  protected onHandshake(frame: Uint8Array): void {
    const { id, maxMessageBytes } = readWelcome(frame, this.address);
    this.siloId = id;
    this.open({ role: "silo", id, identity: undefined }, maxMessageBytes);
    this.#events.onOpen(this);
  }

  protected onMessage(kind: number, items: Wire[], at: number): void {
    if (kind === wire.BYE) {
      this.#saidBye = true;
      return this.close(new Error("The silo has stopped."));
    }
    const id = items[at];
    if (typeof id !== "number") throw malformed("a reply has no id");
    if (this.#unanswered > 0) this.#unanswered--;
    if (kind === wire.RESULT) return this.#events.onResult(this, id, items[at + 1]);
    if (kind === wire.FAILURE) return this.#events.onFailure(this, id, items[at + 2], items[at + 1] !== false);
    const [grainType, key, hint, isPlaced, closedGate] = items.slice(at + 1, at + 6);
    if (kind !== wire.BOUNCE || typeof grainType !== "string" || typeof key !== "string") {
      throw malformed("a message is not a reply");
    }
    const siloId = typeof hint === "string" ? hint : undefined;
    this.#events.onBounce(this, { id, grainType, key, siloId, isPlaced: !!isPlaced, closedGate: !!closedGate });
  }

  protected onTooLarge(kind: number, id: number, error: Wire): void {
    if (kind !== wire.RESULT && kind !== wire.FAILURE) throw malformed("a message is not a reply");
    this.onMessage(wire.FAILURE, [id, true, error], 0);
  }

  protected onEnded(error: Error): void {
    this.#events.onLost(this, error, this.#saidBye);
  }

  #define(method: MethodName): number {
    if (this.#slots.size === wire.METHOD_SLOTS) this.#slots.clear();
    const slot = this.#slots.size;
    this.#slots.set(method, slot);
    const { grainType, name, version } = method;
    this.outbox.reserve(3 * (grainType.length + name.length)).push(wire.DEFINE, slot, grainType, name, version);
    return slot;
  }
}
