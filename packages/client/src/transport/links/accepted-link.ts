import type { CallChain, CallerIdentity, CallHeaders } from "@quern/core/calls";
import { packWire, type Wire } from "@quern/core/codec";
import type { MethodName } from "@quern/core/contracts";
import type { Channel } from "@quern/core/environment";
import { messageOf, QuernError } from "@quern/core/errors";
import { BounceGates } from "./bounce-gates.ts";
import {
  type CallMessage,
  type CallOrigin,
  type CallReceiver,
  HELD_UP,
  type HeldUp,
  type Redirect,
} from "./call-parties.ts";
import { CallsById } from "./calls-by-id.ts";
import { REOPEN } from "./dialled-link.ts";
import { type Hello, packRefusal, readHello, type Welcome } from "./handshake.ts";
import { Link, type LinkSetup, malformed } from "./link.ts";
import * as wire from "./messages.ts";

export interface AcceptedLinkEvents extends CallReceiver {
  /** Gives the caller's verified identity, or throws the reason for refusing it. */
  admit(hello: Hello, channel: Channel): Promise<CallerIdentity | undefined>;
  onOpen(link: AcceptedLink): void;
  onLost(link: AcceptedLink): void;
}

const YIELD_AFTER_BYTES = 8 * 1024;
/** The results of so many calls can exist at once, before any is sent and its size is seen. */
const CALLS_PER_SLICE = 8;
const PAUSE_AT_BYTES = 4 * 1024 * 1024;
const CLOSE_AT_BYTES = 128 * 1024 * 1024;
const MAX_CLOSED_GATES = 500_000;
const MAX_NAME_LENGTH = 256;
const resolved = Promise.resolve();

/** The rest are for silos to set. */
function clientHeaders(
  { context, idempotencyKey, trace, cursor, transaction, within }: CallHeaders = {},
  caller: Wire,
): CallHeaders {
  const key = typeof idempotencyKey === "string" ? { idempotencyKey } : {};
  return { context, ...key, trace, cursor, transaction, within, caller };
}

/** The serving end of a link. */
export class AcceptedLink extends Link implements CallOrigin {
  readonly #events: AcceptedLinkEvents;
  readonly #methods: MethodName[] = [];
  readonly #unanswered = new CallsById();
  readonly #gates = new BounceGates();
  #identity: Wire;
  #hasHello = false;
  #isPaused = false;
  #bytesSinceYield = 0;
  #callsInFrame = 0;
  #callsInSlice = 0;

  constructor(setup: LinkSetup, channel: Channel, events: AcceptedLinkEvents) {
    super(setup);
    this.channel = channel;
    this.#events = events;
  }

  succeed(call: CallMessage, value: Wire, bytes: number): void {
    const refusal = this.oversize(value, bytes);
    if (refusal !== undefined) return this.fail(call, this.setup.codec.captureError(refusal), true);
    if (this.#unanswered.take(call.id)) this.outbox.reserve(bytes).push(wire.RESULT, call.id, value);
  }

  fail(call: CallMessage, error: Wire, hasStarted: boolean): void {
    if (!this.#unanswered.take(call.id)) return;
    const bytes = wire.wireBytes(error);
    const refusal = this.oversize(error, bytes);
    const sent = refusal === undefined ? error : this.setup.codec.captureError(refusal);
    this.outbox.reserve(bytes).push(wire.FAILURE, call.id, hasStarted, sent);
  }

  bounce(call: CallMessage, to: Redirect): void {
    if (!this.#unanswered.take(call.id)) return;
    const { id, grainType, key, siloId, isPlaced, closedGate } = this.#gates.close(call, to);
    this.outbox.reserve(3 * key.length + 500).push(wire.BOUNCE, id, grainType, key, siloId, isPlaced, closedGate);
    if (this.#gates.size > MAX_CLOSED_GATES) this.close(malformed("too many bounces went unanswered"));
  }

  tellHeldUp(news: HeldUp): void {
    this.notify(HELD_UP, news);
  }

  redirectOf(call: CallMessage): Redirect | undefined {
    return this.#gates.redirectOf(call);
  }

  /** Closes in order. With `allAnswered`, it tells the caller that what is unanswered never started. */
  sayBye(allAnswered: boolean): void {
    if (this.isOpen && allAnswered) this.outbox.reserve(0).push(wire.BYE);
    this.finish(new Error("This silo has stopped."));
  }

  override onDrain(): void {
    if (!this.#isPaused) return;
    this.#isPaused = false;
    if (this.hasRest) this.#serveSlice();
    else this.channel.resume();
  }

  override onFrame(frame: Uint8Array): void {
    // In case the channel had read it before it was paused.
    this.serveRest(false);
    this.#callsInFrame = 0;
    this.#bytesSinceYield += frame.length;
    super.onFrame(frame);
    if (!this.hasRest) return void this.#yieldIfDue();
    this.channel.pause();
    void resolved.then(this.#serveSlice);
  }

  override onClose(error: Error | undefined): void {
    // A client that closes in order counts on its last one-way calls.
    if (error === undefined) this.serveRest(false);
    super.onClose(error);
  }

  protected override isSliceFull(): boolean {
    return this.#callsInSlice >= CALLS_PER_SLICE;
  }

  /** Slices are a microtask apart, in which the calls that are done at once send their replies. */
  readonly #serveSlice = (): void => {
    if (this.#isPaused || !this.hasRest) return;
    this.#callsInSlice = 0;
    this.serveRest(true);
    if (this.hasRest) void resolved.then(this.#serveSlice);
    else if (!this.#yieldIfDue()) this.#readOn();
  };

  /**
   * One read of a socket can hold seconds of work, which would keep heartbeats and probes waiting. And the caller can
   * work on the replies to a full frame while the next is served.
   */
  #yieldIfDue(): boolean {
    const isDue = this.#bytesSinceYield >= YIELD_AFTER_BYTES || this.#callsInFrame >= wire.CALLS_WORTH_A_FRAME;
    if (!isDue || this.isClosed) return false;
    this.#bytesSinceYield = 0;
    this.channel.pause();
    // The replies are framed in the first turn of the event loop, and reach the socket in the second.
    const { clock } = this.setup;
    clock.defer(() => clock.defer(() => this.#readOn()));
    return true;
  }

  #readOn(): void {
    if (!this.#isPaused && !this.hasRest) this.channel.resume();
  }

  /** A peer that does not read its replies gets no more work done, and in the end loses the link. */
  protected override onTransmitted(): void {
    const { bufferedBytes } = this.channel;
    if (bufferedBytes > Math.max(CLOSE_AT_BYTES, 8 * this.setup.maxMessageBytes)) {
      this.close(new Error("The peer has stopped reading."));
    } else if (bufferedBytes > PAUSE_AT_BYTES && !this.#isPaused) {
      this.#isPaused = true;
      this.channel.pause();
    }
  }

  protected override serve(endpoint: string, payload: unknown): unknown {
    if (endpoint !== REOPEN) return super.serve(endpoint, payload);
    const [grainType, key] = payload as [string, string];
    return this.#gates.open(grainType, key);
  }

  protected onHandshake(frame: Uint8Array): void {
    if (this.#hasHello) throw malformed("it came before the welcome");
    this.#hasHello = true;
    this.#greet(frame).catch((err: unknown) => {
      const code = err instanceof QuernError ? err.code : "PROTOCOL";
      const level = code === "SILO_UNAVAILABLE" ? "debug" : "warn";
      this.setup.log[level]({ from: this.channel.remoteAddress, reason: messageOf(err) }, "A connection was refused");
      this.channel.send(packRefusal(code, messageOf(err)));
      this.finish(err as Error);
    });
  }

  protected onMessage(kind: number, items: Wire[], at: number): void {
    const id = items[at];
    if (typeof id !== "number") throw malformed("a message has no id");
    if (kind === wire.CALL || kind === wire.CALL_WITH) return this.#onCall(id, items, at, kind === wire.CALL_WITH);
    if (kind === wire.DEFINE) return this.#define(id, items.slice(at + 1, at + 4));
    if (kind !== wire.CANCEL) throw malformed("a message is not a call");
    this.#unanswered.take(id)?.handler?.cancel();
  }

  protected onTooLarge(kind: number, id: number, error: Wire): void {
    if (kind !== wire.CALL && kind !== wire.CALL_WITH) throw malformed("a message is not a call");
    this.outbox.reserve(wire.wireBytes(error)).push(wire.FAILURE, id, false, error);
  }

  protected onEnded(): void {
    for (const call of this.#unanswered.takeAll()) if ((call.flags & wire.ONE_WAY) === 0) call.handler?.cancel();
    this.#events.onLost(this);
  }

  async #greet(frame: Uint8Array): Promise<void> {
    const { clusterId, self, maxMessageBytes, codec } = this.setup;
    const [hello, version] = readHello(frame, clusterId, self.id);
    const identity = await this.#events.admit(hello, this.channel);
    if (this.isClosed) return;
    this.#identity = codec.capture(identity, "identity");
    this.channel.send(packWire({ quern: version, id: self.id, maxMessageBytes } satisfies Welcome));
    this.open({ role: hello.role, id: hello.id, identity }, hello.maxMessageBytes);
    this.#events.onOpen(this);
  }

  #define(slot: number, [grainType, name, version]: Wire[]): void {
    const isName = (text: unknown): text is string => typeof text === "string" && text.length <= MAX_NAME_LENGTH;
    const isSlot = Number.isInteger(slot) && slot >= 0 && slot < wire.METHOD_SLOTS;
    if (!isSlot || !isName(grainType) || !isName(name) || typeof version !== "number") throw malformed("a bad method");
    this.#methods[slot] = { grainType, name, version };
  }

  #onCall(id: number, items: Wire[], at: number, hasExtras: boolean): void {
    const target = items[at + 1] as number;
    const method = this.#methods[target >>> wire.FLAG_BITS];
    const key = items[at + 2];
    const args = items[at + 3] as Wire[];
    if (method === undefined || typeof key !== "string") throw malformed("a call names no method or no grain");
    let chain = hasExtras ? (items[at + 4] as CallChain | undefined) : undefined;
    let headers = hasExtras ? (items[at + 5] as CallHeaders | undefined) : undefined;
    if (headers !== undefined && (typeof headers !== "object" || headers === null)) throw malformed("bad headers");
    if (this.peer.role === "client") {
      // Only silos vouch for a chain or an identity.
      chain = undefined;
      if (headers !== undefined || this.#identity !== undefined) headers = clientHeaders(headers, this.#identity);
    } else if (chain !== undefined && !Array.isArray(chain)) throw malformed("a bad call chain");
    const flags = target & ((1 << wire.FLAG_BITS) - 1);
    const call: CallMessage = { id, method, key, args, flags, chain, headers, handler: undefined };
    this.#unanswered.add(call);
    this.#callsInFrame++;
    this.#callsInSlice++;
    this.#events.receive(this, call);
  }
}
