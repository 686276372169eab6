import { ABANDONED_MS, LONGEST_PULL_MS, type PulledItems } from "@quern/client/streaming";
import { inScope } from "@quern/core/calls";
import { type Deferred, deferred, type Timer } from "@quern/core/environment";
import { CallCancelledError } from "@quern/core/errors";
import type { Turn } from "../activations/index.ts";

const FULL_PULL_BYTES = 256 * 1024;

export interface CursorEvents {
  /** Nobody reads it any more. */
  onClosing(): void;
  /** The generator's `finally` has run, which one that ignores its signal may never let happen. */
  onClosed(): void;
}

/** One running call of a streaming method. The generator advances only while a pull wants more. */
export class Cursor {
  readonly #turn: Turn;
  readonly #iterator: AsyncIterator<unknown>;
  readonly #events: CursorEvents;
  #items: unknown[] = [];
  #bytes = 0;
  #wanted = 0;
  #end: { readonly error?: unknown } | undefined;
  #isAdvancing = false;
  #news: Deferred<void> | undefined;
  #expiry: Timer | undefined;
  #closing: Deferred<void> | undefined;

  /** The generator's code runs in the scope of the turn that opened it, and so has that call's context and signal. */
  constructor(turn: Turn, iterator: AsyncIterator<unknown>, events: CursorEvents) {
    this.#turn = turn;
    this.#iterator = iterator;
    this.#events = events;
    this.keep();
  }

  async pull(wanted: number): Promise<PulledItems> {
    const { clock } = this.#turn.host.site;
    this.keep();
    this.#wanted = wanted;
    if (!this.#isAdvancing) void this.#advance();
    if (this.#items.length === 0 && this.#end === undefined) {
      const news = (this.#news = deferred());
      const timer = clock.setTimer(LONGEST_PULL_MS, news.resolve);
      await news.promise;
      timer.cancel();
    }
    // Whatever else is ready at once shares the reply.
    if (wanted > 1 && this.#end === undefined) await new Promise<void>((resolve) => clock.defer(resolve));
    const items = this.#items;
    this.#items = [];
    this.#bytes = this.#wanted = 0;
    const hasFailed = this.#end !== undefined && "error" in this.#end;
    if (this.#end === undefined || (hasFailed && items.length > 0)) return { items, isDone: false };
    void this.close();
    if (hasFailed) throw this.#end.error;
    return { items, isDone: true };
  }

  /** Resolves once the generator's `finally` has run. It never rejects. */
  close(reason: Error = new CallCancelledError("The consumer has stopped reading.")): Promise<void> {
    if (this.#closing !== undefined) return this.#closing.promise;
    const { promise, resolve } = (this.#closing = deferred());
    this.#expiry?.cancel();
    this.#end ??= { error: reason };
    this.#news?.resolve();
    this.#turn.abort(reason);
    void this.#return().then(resolve);
    this.#events.onClosing();
    return promise;
  }

  async #return(): Promise<void> {
    try {
      await inScope(this.#turn, () => this.#iterator.return?.());
    } catch (err) {
      this.#turn.host.log.warn({ err, call: this.#turn.label }, "A streaming method failed as it closed");
    }
    this.#events.onClosed();
  }

  async #advance(): Promise<void> {
    const { codec } = this.#turn.host.site;
    this.#isAdvancing = true;
    try {
      while (this.#end === undefined && this.#items.length < this.#wanted && this.#bytes < FULL_PULL_BYTES) {
        const { done, value } = await inScope(this.#turn, () => this.#iterator.next());
        if (done) this.#end ??= {};
        else {
          this.#items.push(codec.copy(value, "item"));
          this.#bytes += codec.capturedBytes;
        }
        this.#news?.resolve();
      }
    } catch (error) {
      this.#end ??= { error };
      this.#news?.resolve();
    }
    this.#isAdvancing = false;
  }

  /** Its reader is still there. */
  keep(): void {
    this.#expiry?.cancel();
    if (this.#closing === undefined)
      this.#expiry = this.#turn.host.site.clock.setTimer(ABANDONED_MS, () => void this.close());
  }
}
