import { inScope } from "@quern/core/calls";
import { askWithin, type Clock, guardedAbortController } from "@quern/core/environment";
import { CallCancelledError } from "@quern/core/errors";
import type { ConnectOptions } from "@quern/core/stores";

interface Closable {
  close(): Promise<void>;
}

interface Bounds<Answer> {
  readonly clock: Clock;
  readonly limitMs: number;
  readonly signal: AbortSignal;
  /** Gets an answer that came after it was given up on. */
  readonly onLate?: (answer: Answer) => unknown;
}

/** Bounds work that may hang and may ignore its signal, which aborts once the answer is no longer wanted. */
export function askOutside<Answer>(
  { clock, limitMs, signal, onLate }: Bounds<Answer>,
  work: (signal: AbortSignal) => PromiseLike<Answer>,
): Promise<Answer> {
  const cancelled = (): Error => new CallCancelledError("It is no longer wanted here.", { outcome: "unknown" });
  if (signal.aborted) return Promise.reject(cancelled());
  return new Promise((resolve, reject) => {
    const asking = guardedAbortController(() => {});
    const end = (): void => {
      timer.cancel();
      signal.removeEventListener("abort", cancel);
    };
    const giveUp = (error: Error): void => {
      end();
      reject(error);
      asking.abort(error);
    };
    const cancel = (): void => giveUp(cancelled());
    const timer = clock.setTimer(limitMs, () => giveUp(new Error(`There was no answer within ${limitMs} ms.`)));
    signal.addEventListener("abort", cancel);
    new Promise<Answer>((answer) => answer(work(asking.signal)))
      .finally(end)
      .then((answer) => (asking.signal.aborted ? onLate?.(answer) : resolve(answer)))
      .catch(reject);
  });
}

const CLOSE_LIMIT_MS = 5_000;

/** A silo's one connection to a source or a sink. It is made when first needed, so a broker that is down stops no start. */
export class BrokerConnection<Open extends Closable> {
  readonly #broker: { open(options: ConnectOptions): Promise<Open> };
  readonly #options: ConnectOptions;
  readonly #timeoutMs: number;
  readonly #closing = new AbortController();
  #opening: Promise<Open> | undefined;

  constructor(broker: { open(options: ConnectOptions): Promise<Open> }, options: ConnectOptions, timeoutMs: number) {
    this.#broker = broker;
    this.#options = options;
    this.#timeoutMs = timeoutMs;
  }

  open(): Promise<Open> {
    if (this.#opening !== undefined) return this.#opening;
    const { signal } = this.#closing;
    const bounds = {
      clock: this.#options.clock,
      limitMs: this.#timeoutMs,
      signal,
      onLate: (late: Open) => late.close(),
    };
    // Its sockets outlive the turn that happens to need them first.
    this.#opening = inScope(undefined, () => askOutside(bounds, () => this.#broker.open(this.#options)));
    this.#opening.catch(() => (this.#opening = undefined));
    return this.#opening;
  }

  /** It never rejects. */
  async close(): Promise<void> {
    const opening = this.#opening;
    this.#opening = undefined;
    this.#closing.abort();
    await this.release(await opening?.catch(() => undefined));
  }

  /** Closes something of the broker's within a bounded time. It never rejects. */
  async release(part: Closable | undefined): Promise<void> {
    const { clock, log } = this.#options;
    if (part === undefined) return;
    await askWithin(clock, CLOSE_LIMIT_MS, async () => part.close()).catch((err: unknown) =>
      log.warn({ err }, "A connection to a broker did not close"),
    );
  }
}
