import { inScope } from "@quern/core/calls";
import type { Wire } from "@quern/core/codec";
import type { Clock } from "@quern/core/environment";
import { BounceGates } from "./bounce-gates.ts";
import type {
  CallMessage,
  CallOrigin,
  CallReceiver,
  Destination,
  HeldUp,
  Peer,
  Redirect,
  Replies,
} from "./call-parties.ts";

interface LocalReplies extends Replies {
  onHeldUp(siloId: string, news: HeldUp): void;
}

const resolved = Promise.resolve();
/** Local calls that feed each other would otherwise keep the event loop, and so the heartbeats, waiting for ever. */
const BURST_MS = 5;
const BURST_ROUNDS = 2_000;

/** A silo's link to itself. A call is delivered after its caller's code has returned, as a remote one would be. */
export class Loopback implements Destination, CallOrigin {
  isOpen = true;
  readonly peer: Peer;
  readonly siloId: string;
  readonly #clock: Clock;
  readonly #receiver: CallReceiver;
  readonly #replies: LocalReplies;
  readonly #gates = new BounceGates();
  #queue: (CallMessage | (() => void))[] = [];
  #burstEndsAt: number | undefined;
  #rounds = 0;

  constructor(self: Peer, clock: Clock, receiver: CallReceiver, replies: LocalReplies) {
    this.peer = self;
    this.siloId = self.id;
    this.#clock = clock;
    this.#receiver = receiver;
    this.#replies = replies;
  }

  send(call: CallMessage): void {
    this.#enqueue(call);
  }

  cancel(call: CallMessage): void {
    this.#enqueue(() => call.handler?.cancel());
  }

  reopen(grainType: string, key: string, done: () => void): void {
    this.#enqueue(() => {
      this.#gates.open(grainType, key);
      done();
    });
  }

  succeed(call: CallMessage, value: Wire): void {
    this.#replies.onResult(this, call.id, value);
  }

  fail(call: CallMessage, error: Wire, hasStarted: boolean): void {
    this.#replies.onFailure(this, call.id, error, hasStarted);
  }

  bounce(call: CallMessage, to: Redirect): void {
    this.#replies.onBounce(this, this.#gates.close(call, to));
  }

  tellHeldUp(news: HeldUp): void {
    this.#replies.onHeldUp(this.siloId, news);
  }

  redirectOf(call: CallMessage): Redirect | undefined {
    return this.#gates.redirectOf(call);
  }

  #enqueue(item: CallMessage | (() => void)): void {
    if (this.#queue.push(item) === 1) void resolved.then(this.#drainWithinBurst);
  }

  readonly #drainWithinBurst = (): void => {
    const now = this.#clock.now();
    if (this.#burstEndsAt === undefined) {
      this.#burstEndsAt = now + BURST_MS;
      this.#rounds = 0;
      this.#clock.defer(this.#endBurst);
    }
    if (now < this.#burstEndsAt && this.#rounds++ < BURST_ROUNDS) inScope(undefined, this.#drain);
  };

  readonly #endBurst = (): void => {
    this.#burstEndsAt = undefined;
    if (this.#queue.length > 0) this.#drainWithinBurst();
  };

  readonly #drain = (): void => {
    const queue = this.#queue;
    this.#queue = [];
    for (const item of queue) {
      if (typeof item === "function") item();
      else this.#receiver.receive(this, item);
    }
  };
}
