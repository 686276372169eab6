import { type CallMessage, type CallOrigin, ONE_WAY } from "@quern/client/transport/links";
import { inScope } from "@quern/core/calls";
import type { Timer } from "@quern/core/environment";
import type { OverloadedError } from "@quern/core/errors";
import type { Site } from "./site.ts";

interface Waiting {
  readonly origin: CallOrigin;
  readonly bytes: number;
  readonly expiry: Timer | undefined;
}

/** Calls that wait outside any mailbox, in order of arrival. They count against the same limits, and expire alike. */
export class WaitingCalls {
  readonly #site: Site;
  readonly #onDeserted: (() => void) | undefined;
  readonly #calls = new Map<CallMessage, Waiting>();
  #bytes = 0;

  /** `onDeserted` hears that the last call was cancelled or has expired. */
  constructor(site: Site, onDeserted?: () => void) {
    this.#site = site;
    this.#onDeserted = onDeserted;
  }

  get size(): number {
    return this.#calls.size;
  }

  /** The error for one more call, if it must be refused. */
  refusal(): OverloadedError | undefined {
    return this.#site.backlog.refusalToQueue(this.#calls.size, this.#bytes);
  }

  add(origin: CallOrigin, call: CallMessage, timeoutMs: number = this.#site.settings.callTimeoutMs): void {
    const { backlog, clock, oneWayExpiry } = this.#site;
    const bytes = backlog.weigh(call);
    const cancel = (): void => {
      if (this.#take(call) && this.#calls.size === 0) this.#onDeserted?.();
    };
    const expire = (): void => {
      cancel();
      oneWayExpiry.expire(origin, call);
    };
    const isOneWay = (call.flags & ONE_WAY) !== 0;
    const expiry = isOneWay ? inScope(undefined, () => clock.setTimer(timeoutMs, expire)) : undefined;
    this.#calls.set(call, { origin, bytes, expiry });
    this.#bytes += bytes;
    backlog.calls++;
    backlog.bytes += bytes;
    call.handler = { cancel };
  }

  /** Takes them all out, and then gives each to `handle`. */
  release(handle: (origin: CallOrigin, call: CallMessage) => void): void {
    const calls = [...this.#calls];
    for (const [call] of calls) this.#take(call);
    for (const [call, { origin }] of calls) handle(origin, call);
  }

  #take(call: CallMessage): boolean {
    const waiting = this.#calls.get(call);
    if (waiting === undefined) return false;
    waiting.expiry?.cancel();
    this.#calls.delete(call);
    this.#bytes -= waiting.bytes;
    this.#site.backlog.calls--;
    this.#site.backlog.bytes -= waiting.bytes;
    return true;
  }
}
