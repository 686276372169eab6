import type { SinkMessage } from "@quern/core/stores";
import { sizeOf } from "./messages.ts";

const MESSAGES_IN_A_WRITE = 128;
const BYTES_IN_A_WRITE = 512 * 1024;

/** Cuts writes that the target can finish in time. One that it never could would be repeated for ever. */
export class WriteSizer {
  readonly #timeoutMs: number;
  #mostMessages = MESSAGES_IN_A_WRITE;

  constructor(timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
  }

  *writesOf(messages: readonly SinkMessage[]): Generator<SinkMessage[]> {
    let write: SinkMessage[] = [];
    let bytes = 0;
    for (const message of messages) {
      const size = sizeOf(message);
      if (write.length >= this.#mostMessages || (write.length > 0 && bytes + size > BYTES_IN_A_WRITE)) {
        yield write;
        [write, bytes] = [[], 0];
      }
      write.push(message);
      bytes += size;
    }
    if (write.length > 0) yield write;
  }

  noteEnded(count: number, tookMs: number): void {
    if (tookMs > this.#timeoutMs / 2) this.#mostMessages = Math.ceil(count / 2);
    else if (tookMs < this.#timeoutMs / 4)
      this.#mostMessages = Math.min(MESSAGES_IN_A_WRITE, Math.max(this.#mostMessages, 2 * count));
  }
}
