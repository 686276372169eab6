import { inScope } from "@quern/core/calls";
import { LeftPacked, packWire, unpackListWithin, type Wire } from "@quern/core/codec";
import type { Channel, ChannelEvents, Timer } from "@quern/core/environment";
import {
  messageOf,
  OverloadedError,
  ProtocolError,
  SerializationError,
  SiloUnavailableError,
} from "@quern/core/errors";
import type { Peer } from "./call-parties.ts";
import type { Endpoints } from "./endpoints.ts";
import { KeepAlive } from "./keep-alive.ts";
import { MESSAGE_LENGTHS, PING, PONG, REQUEST, RESPONSE } from "./messages.ts";
import { Outbox } from "./outbox.ts";
import { type RequestSetup, Requests } from "./requests.ts";
import { UnreadCalls } from "./unread-calls.ts";

/** What all links of one silo or client share. The clock is the liveness clock. */
export interface LinkSetup extends RequestSetup {
  readonly clusterId: string;
  readonly self: Peer;
  readonly maxMessageBytes: number;
  /** The most memory that one frame may take once it is unpacked. */
  readonly maxDecodedBytes: number;
  readonly endpoints: Endpoints;
  /** The size of this silo's cluster. A client gives 0. */
  readonly siloCount: () => number;
}

const HANDSHAKE_TIMEOUT_MS = 5_000;
const CONGESTED_BYTES = 64 * 1024 * 1024;
const NO_ITEMS: Wire[] = [];

export function malformed(what: string): ProtocolError {
  return new ProtocolError(`A frame is malformed: ${what}. The connection was closed.`);
}

function tooLargeToDecode(bytes: number, { self, maxDecodedBytes }: LinkSetup): Error {
  const cause = `The message would take about ${bytes} bytes of memory once decoded, and ${self.id} has ${maxDecodedBytes}`;
  const error =
    bytes > maxDecodedBytes
      ? new SerializationError(`${cause} for one. Send it in parts, or raise --max-old-space-size there.`)
      : new OverloadedError(`${cause} for all that arrive together. Send fewer at once.`);
  // Clients must not learn the silo's file names.
  error.stack = `${error.name}: ${error.message}`;
  return error;
}

/** One connection after its handshake: framing, requests and keep-alive. Its two subclasses add the calls. */
export abstract class Link implements ChannelEvents {
  /** Known once the link is open. */
  peer!: Peer;
  isOpen = false;
  isClosed = false;
  protected readonly setup: LinkSetup;
  protected readonly outbox: Outbox;
  protected readonly unread: UnreadCalls;
  protected readonly keepAlive: KeepAlive;
  protected channel!: Channel;
  #peerMaxBytes = 0;
  readonly #requests: Requests;
  /** Frames that wait for the handshake. */
  #early: Uint8Array[] = [];
  readonly #handshakeTimer: Timer;
  /** The frame that is being served, and where its next message begins. */
  #items = NO_ITEMS;
  #at = 0;
  #isWhole = true;

  constructor(setup: LinkSetup) {
    this.setup = setup;
    this.outbox = new Outbox(
      setup.clock,
      (frame) => this.#transmit(frame),
      (messages) => this.wantsHalves(messages),
    );
    this.unread = new UnreadCalls(setup.clock);
    this.#requests = new Requests(setup, this.outbox);
    this.keepAlive = new KeepAlive(setup.clock, {
      // Membership watches silos, and only its link watches a client.
      siblings: () => (this.peer.role === "silo" ? setup.siloCount() : 0),
      ping: () => this.ping(),
      giveUp: (error) => this.close(error),
    });
    this.#handshakeTimer = setup.clock.setTimer(HANDSHAKE_TIMEOUT_MS, () =>
      this.close(new SiloUnavailableError(`The handshake took more than ${HANDSHAKE_TIMEOUT_MS} ms.`)),
    );
  }

  protected abstract onHandshake(frame: Uint8Array): void;
  protected abstract onMessage(kind: number, items: Wire[], at: number): void;
  /** In place of `onMessage`, for one whose value would not fit in memory. */
  protected abstract onTooLarge(kind: number, id: number, error: Wire): void;
  protected abstract onEnded(error: Error): void;
  protected onTransmitted(): void {}
  /** Whether the rest of a frame waits for `serveRest`. */
  protected isSliceFull(): boolean {
    return false;
  }
  protected wantsHalves(_messages: number): boolean {
    return false;
  }
  onDrain(): void {}

  async request(endpoint: string, payload: unknown, timeoutMs: number): Promise<unknown> {
    if (this.isClosed) throw new SiloUnavailableError("The connection has closed.", { outcome: "not-executed" });
    this.keepAlive.noteAsked();
    return this.#requests.ask(endpoint, payload, timeoutMs);
  }

  /** A request with no answer. It is lost if the link breaks. */
  notify(endpoint: string, payload: unknown): void {
    if (!this.isClosed) this.#requests.tell(endpoint, payload);
  }

  /** Throws if the other side has so much unread that no new work should be sent to it. */
  checkRoom(): void {
    const mostBytes = Math.max(CONGESTED_BYTES, 4 * this.setup.maxMessageBytes);
    if (this.channel.bufferedBytes <= mostBytes && !this.unread.isTooMany) return;
    throw new OverloadedError(`${this.peer.id} is not reading its connection fast enough. Retry after a pause.`, {
      outcome: "not-executed",
    });
  }

  onFrame(frame: Uint8Array): void {
    if (this.isClosed) return;
    this.keepAlive.noteHeard();
    this.#guard(this.#read, frame);
  }

  protected get hasRest(): boolean {
    return this.#items !== NO_ITEMS;
  }

  /** Serves the next slice of the frame, or all that is left of it. */
  protected serveRest(isSliced: boolean): void {
    if (this.hasRest) this.#guard(this.#serveMessages, isSliced);
  }

  #guard<Input>(read: (input: Input) => void, input: Input): void {
    try {
      // A connection would otherwise stay in the scope of the turn that happened to dial it.
      inScope(undefined, read, input);
    } catch (cause) {
      const error = this.isOpen && !(cause instanceof ProtocolError) ? malformed(messageOf(cause)) : (cause as Error);
      if (this.isOpen) this.setup.log.warn({ err: error, peer: this.peer.id }, "A peer sent a malformed frame");
      this.close(error);
    }
  }

  onClose(error: Error | undefined): void {
    this.#end(error ?? new Error("The other side closed the connection."));
  }

  /** Drops what is unsent. */
  close(error: Error): void {
    this.channel.destroy();
    this.#end(error);
  }

  /** Delivers what was sent first. */
  finish(error: Error): void {
    this.outbox.flush();
    this.channel.end();
    this.#end(error);
  }

  protected open(peer: Peer, peerMaxBytes: number): void {
    this.peer = peer;
    this.#peerMaxBytes = peerMaxBytes;
    this.isOpen = true;
    for (const frame of this.#early.splice(0)) this.channel.send(frame);
    this.#handshakeTimer.cancel();
    this.keepAlive.start();
  }

  /** The error for a value that the other side would not take. `bytes` is an upper bound on its size. */
  protected oversize(value: Wire, bytes: number): SerializationError | undefined {
    if (bytes <= this.#peerMaxBytes || packWire(value).length <= this.#peerMaxBytes) return undefined;
    return new SerializationError(
      `The message is larger than the ${this.#peerMaxBytes} bytes that ${this.peer.id} takes (limits.maxMessageBytes). ` +
        `Send it in parts, or raise that limit.`,
      { outcome: "not-executed" },
    );
  }

  protected ping(): void {
    this.outbox.reserve(0).push(PING);
    this.unread.notePing();
  }

  protected serve(endpoint: string, payload: unknown): unknown {
    return this.setup.endpoints.serve(endpoint, payload, this.peer);
  }

  readonly #read = (frame: Uint8Array): void => {
    if (!this.isOpen) return this.onHandshake(frame);
    const { items, isWhole } = unpackListWithin(frame, this.setup.maxDecodedBytes);
    this.#items = items;
    this.#at = 0;
    this.#isWhole = isWhole;
    this.#serveMessages(true);
  };

  readonly #serveMessages = (isSliced: boolean): void => {
    const items = this.#items;
    while (this.#at < items.length && !this.isClosed) {
      if (isSliced && this.isSliceFull()) return;
      const at = this.#at;
      const kind: unknown = items[at];
      const length = typeof kind === "number" ? MESSAGE_LENGTHS[kind] : undefined;
      if (length === undefined || at + length > items.length) throw malformed("a message is unknown or cut short");
      this.#at += length;
      if (!this.#isWhole && this.#refuseTooLarge(kind as number, items.slice(at + 1, at + length))) continue;
      if ((kind as number) < REQUEST || (kind as number) > PONG) this.onMessage(kind as number, items, at + 1);
      else this.#onControl(kind as number, items, at + 1);
    }
    this.#items = NO_ITEMS;
  };

  /** Says whether it did. */
  #refuseTooLarge(kind: number, fields: Wire[]): boolean {
    const left = fields.find((field) => field instanceof LeftPacked);
    if (left === undefined) return false;
    const [id] = fields;
    if (typeof id !== "number") throw malformed("a message has no id");
    const error = tooLargeToDecode(left.bytes, this.setup);
    if (kind === REQUEST) this.#requests.refuse(id, error);
    else if (kind === RESPONSE) this.#requests.onResponse(id, false, this.setup.codec.captureError(error));
    else this.onTooLarge(kind, id, this.setup.codec.captureError(error));
    return true;
  }

  #onControl(kind: number, items: Wire[], at: number): void {
    if (kind === PING) this.outbox.reserve(0).push(PONG);
    if (kind === PONG) this.unread.notePong();
    if (kind !== REQUEST && kind !== RESPONSE) return;
    const [id, subject, payload] = items.slice(at, at + 3);
    if (typeof id !== "number") throw malformed("a request has no id");
    if (kind === RESPONSE) return this.#requests.onResponse(id, subject === true, payload);
    if (typeof subject !== "string") throw malformed("a request has no endpoint");
    this.#requests.serve(id, payload, (restored) => this.serve(subject, restored));
  }

  #transmit(frame: Uint8Array): void {
    if (this.isClosed) return;
    if (!this.isOpen) return void this.#early.push(frame);
    this.channel.send(frame);
    this.onTransmitted();
  }

  #end(cause: Error): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.isOpen = false;
    this.#early = [];
    this.#items = NO_ITEMS;
    this.unread.reset();
    this.#handshakeTimer.cancel();
    this.keepAlive.stop();
    this.#requests.failAll(
      new SiloUnavailableError(`The connection was lost: ${cause.message}`, { cause, outcome: "unknown" }),
    );
    inScope(undefined, () => this.onEnded(cause));
  }
}
