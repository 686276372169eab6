import type { CallMessage, CallOrigin } from "@quern/client/transport/links";
import type { Codec, Wire } from "@quern/core/codec";
import { grainLabel } from "@quern/core/contracts";
import type { Clock, Logger } from "@quern/core/environment";
import { CallTimeoutError } from "@quern/core/errors";

const LOG_EVERY_MS = 10_000;

/** Ends the one-way calls that have waited too long. No caller would ever cancel them. */
export class OneWayExpiry {
  readonly #clock: Clock;
  readonly #log: Logger;
  readonly #codec: Codec;
  #error: Wire;
  #total = 0;
  #loggedAt = Number.NEGATIVE_INFINITY;

  constructor(clock: Clock, log: Logger, codec: Codec) {
    this.#clock = clock;
    this.#log = log;
    this.#codec = codec;
  }

  /** The call must have left its queue. */
  expire(origin: CallOrigin, call: CallMessage): void {
    this.#error ??= this.#codec.captureError(expired());
    origin.fail(call, this.#codec.duplicate(this.#error), false);
    this.#total++;
    const now = this.#clock.now();
    if (now - this.#loggedAt < LOG_EVERY_MS) return;
    this.#loggedAt = now;
    const label = `${grainLabel(call.method.grainType, call.key)}.${call.method.name}`;
    this.#log.warn({ call: label, total: this.#total }, "One-way calls expired before their turn, and did not run");
  }
}

function expired(): CallTimeoutError {
  const error = new CallTimeoutError("The one-way call waited for longer than its timeoutMs, and did not run.");
  error.stack = `${error.name}: ${error.message}`;
  return error;
}
