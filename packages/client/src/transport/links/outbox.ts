import { packWire, type Wire } from "@quern/core/codec";
import type { Clock } from "@quern/core/environment";
import { MESSAGE_LENGTHS } from "./messages.ts";

const FRAME_TARGET_BYTES = 256 * 1024;
const MESSAGE_OVERHEAD_BYTES = 24;

function middleOf(items: readonly Wire[]): number {
  let at = 0;
  while (2 * at < items.length) at += MESSAGE_LENGTHS[items[at] as number] as number;
  return at;
}

/** Gathers the messages of one event-loop turn into one frame, or into two if its owner wants that. */
export class Outbox {
  readonly #clock: Clock;
  readonly #send: (frame: Uint8Array) => void;
  readonly #wantsHalves: (messages: number) => boolean;
  #items: Wire[] = [];
  #bytes = 0;
  #messages = 0;
  #isScheduled = false;

  constructor(clock: Clock, send: (frame: Uint8Array) => void, wantsHalves: (messages: number) => boolean) {
    this.#clock = clock;
    this.#send = send;
    this.#wantsHalves = wantsHalves;
  }

  /** Gives the list to push one message onto, whose payload packs to at most `bytes`. */
  reserve(bytes: number): Wire[] {
    if (this.#bytes + bytes > FRAME_TARGET_BYTES) this.flush();
    this.#bytes += bytes + MESSAGE_OVERHEAD_BYTES;
    this.#messages++;
    if (!this.#isScheduled) {
      this.#isScheduled = true;
      this.#clock.defer(this.#flushDeferred);
    }
    return this.#items;
  }

  flush(): void {
    const items = this.#items;
    if (items.length === 0) return;
    const firstHalf = this.#wantsHalves(this.#messages) ? items.splice(0, middleOf(items)) : undefined;
    this.#items = [];
    this.#bytes = this.#messages = 0;
    if (firstHalf !== undefined) this.#send(packWire(firstHalf));
    this.#send(packWire(items));
  }

  readonly #flushDeferred = (): void => {
    this.#isScheduled = false;
    this.flush();
  };
}
