import { inScope } from "@quern/core/calls";
import { askWithin } from "@quern/core/environment";
import type { ConnectOptions } from "@quern/core/stores";
import { askOutside } from "./ask-outside.ts";

interface Closable {
  close(): Promise<void>;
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
