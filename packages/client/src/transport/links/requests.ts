import type { Codec, Wire } from "@quern/core/codec";
import type { Clock, Logger, Timer } from "@quern/core/environment";
import { CallTimeoutError, isThrown } from "@quern/core/errors";
import { REQUEST, RESPONSE } from "./messages.ts";
import type { Outbox } from "./outbox.ts";

export interface RequestSetup {
  readonly clock: Clock;
  readonly codec: Codec;
  readonly log: Logger;
}

interface Asked {
  readonly resolve: (answer: unknown) => void;
  readonly reject: (error: unknown) => void;
  readonly timer: Timer;
}

/** The requests on one link, in both directions. */
export class Requests {
  readonly #setup: RequestSetup;
  readonly #outbox: Outbox;
  readonly #asked = new Map<number, Asked>();
  #lastId = 0;

  constructor(setup: RequestSetup, outbox: Outbox) {
    this.#setup = setup;
    this.#outbox = outbox;
  }

  ask(endpoint: string, payload: unknown, timeoutMs: number): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const id = ++this.#lastId;
      this.#send(id, endpoint, payload);
      const timer = this.#setup.clock.setTimer(timeoutMs, () => {
        this.#asked.delete(id);
        reject(new CallTimeoutError(`"${endpoint}" got no answer within ${timeoutMs} ms.`, { outcome: "unknown" }));
      });
      this.#asked.set(id, { resolve, reject, timer });
    });
  }

  tell(endpoint: string, payload: unknown): void {
    this.#send(0, endpoint, payload);
  }

  /** Runs the handler at once, so that requests keep their order among themselves and among calls. */
  serve(id: number, payload: Wire, handler: (payload: unknown) => unknown): void {
    try {
      const answer = handler(this.#setup.codec.restore(payload));
      if (!(answer instanceof Promise)) return this.#respond(id, answer);
      answer.then((late) => this.#respond(id, late)).catch((error: unknown) => this.refuse(id, error));
    } catch (error) {
      this.refuse(id, error);
    }
  }

  onResponse(id: number, hasSucceeded: boolean, payload: Wire): void {
    const asked = this.#asked.get(id);
    if (asked === undefined) return;
    this.#asked.delete(id);
    asked.timer.cancel();
    try {
      (hasSucceeded ? asked.resolve : asked.reject)(this.#setup.codec.restore(payload));
    } catch (error) {
      asked.reject(error);
    }
  }

  failAll(error: Error): void {
    for (const { timer, reject } of this.#asked.values()) {
      timer.cancel();
      reject(error);
    }
    this.#asked.clear();
  }

  #send(id: number, endpoint: string, payload: unknown): void {
    const { codec } = this.#setup;
    const wire = codec.capture(payload, endpoint);
    this.#outbox.reserve(codec.capturedBytes + endpoint.length).push(REQUEST, id, endpoint, wire);
  }

  #respond(id: number, answer: unknown): void {
    if (id === 0) return;
    const { codec } = this.#setup;
    const wire = codec.capture(answer, "answer");
    this.#outbox.reserve(codec.capturedBytes).push(RESPONSE, id, true, wire);
  }

  refuse(id: number, err: unknown): void {
    const { codec, log } = this.#setup;
    if (id === 0) return log.debug({ err }, "A notification was refused");
    // These frames are the runtime's own, and clients must not learn the silo's file names from them.
    const { stack: _stack, ...wire } = (codec.captureError(err) ?? {}) as Record<string, Wire>;
    this.#outbox.reserve(codec.capturedBytes).push(RESPONSE, id, false, isThrown(err, Error) ? wire : null);
  }
}
