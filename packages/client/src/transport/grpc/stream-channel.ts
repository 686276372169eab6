import type { Channel, ChannelEvents, PeerCertificate } from "@quern/core/environment";
import { messageOf, ProtocolError } from "@quern/core/errors";

/** One end of a gRPC call. It takes one message at a time in each direction. */
export interface MessageStream {
  write(message: Buffer, written: () => void): void;
  /** Asks for one message, which may arrive before this returns. */
  read(): void;
  /** Ends the call in order. Nothing is left to write or read. */
  finish(): void;
  /** Frees the connection. */
  release(error: Error | undefined): void;
}

export const noStream: MessageStream = { write() {}, read() {}, finish() {}, release() {} };

// gRPC gives a server no way to stop sending but go on reading, and Node reports a reset stream as an ended one.
// So the orderly close travels in band: an empty message announces a one-byte control message.
const escape = Buffer.alloc(0);
const control = { emptyFrame: 0, sentAll: 1, readAll: 2 } as const;

interface Queued {
  readonly message: Buffer;
  /** What it counts for in `bufferedBytes`. */
  readonly bytes: number;
  next: Queued | undefined;
}

/** A channel over either end of a gRPC call. */
export class StreamChannel implements Channel {
  readonly remoteAddress: string;
  certificate: PeerCertificate | undefined;
  bufferedBytes = 0;

  #stream: MessageStream;
  readonly #maxFrameBytes: number;
  #events: ChannelEvents | undefined;
  /** "ending": we have sent all. "draining": so has the peer. "finished": the peer has also read all of ours. */
  #phase: "open" | "ending" | "draining" | "finished" | "closed" = "open";
  /** The head is the message being written. */
  #head: Queued | undefined;
  #tail: Queued | undefined;
  #paused = false;
  #readAsked = false;
  #inReadLoop = false;
  /** A message that was asked for before `pause` and came after it. */
  #held: Buffer | undefined;
  #controlIsNext = false;

  constructor(remoteAddress: string, maxFrameBytes: number, stream: MessageStream) {
    this.remoteAddress = remoteAddress;
    this.#maxFrameBytes = maxFrameBytes;
    this.#stream = stream;
  }

  send(frame: Uint8Array): void {
    if (this.#phase !== "open") return;
    if (frame.length > this.#maxFrameBytes) {
      this.close(
        new ProtocolError(
          `A frame of ${frame.length} bytes for ${this.remoteAddress} is larger than the limit of ${this.#maxFrameBytes}, so the connection was closed.`,
        ),
      );
    } else if (frame.length === 0) {
      this.#sendControl(control.emptyFrame);
    } else {
      const message = Buffer.isBuffer(frame) ? frame : Buffer.from(frame.buffer, frame.byteOffset, frame.length);
      this.#enqueue(message, message.length);
    }
  }

  pause(): void {
    // Once the peer has sent all, only the close is left to read.
    if (this.#phase === "open" || this.#phase === "ending") this.#paused = true;
  }

  resume(): void {
    if (!this.#paused) return;
    this.#paused = false;
    queueMicrotask(() => this.#read());
  }

  end(): void {
    if (this.#phase !== "open") return;
    this.#phase = "ending";
    this.#sendControl(control.sentAll);
  }

  destroy(): void {
    this.close(new Error(`The connection with ${this.remoteAddress} was closed from this end.`));
  }

  /** Starts delivering to the channel's owner. */
  open(events: ChannelEvents): void {
    this.#events = events;
    this.#read();
  }

  /** Takes the message that `MessageStream.read` asked for. */
  receive(message: Buffer): void {
    this.#readAsked = false;
    this.#held = message;
    this.#read();
  }

  /** Closes now. The error is what the owner hears, unless both ends had already finished in order. */
  close(cause: Error): void {
    if (this.#phase === "closed") return;
    const error = this.#phase === "finished" ? undefined : cause;
    this.#phase = "closed";
    this.#head = this.#tail = this.#held = undefined;
    this.bufferedBytes = 0;
    // Not from within a callback of the HTTP/2 session that is about to be destroyed.
    setImmediate(() => {
      this.#stream.release(error);
      // Cached routes can keep a closed channel for long, and it must not keep gRPC's buffers.
      this.#stream = noStream;
      this.#events?.onClose(error);
    });
  }

  #sendControl(code: number): void {
    this.#enqueue(escape, 0);
    this.#enqueue(Buffer.of(code), 0);
  }

  #enqueue(message: Buffer, bytes: number): void {
    const queued: Queued = { message, bytes, next: undefined };
    const tail = this.#tail;
    this.#tail = queued;
    this.bufferedBytes += bytes;
    if (tail === undefined) {
      this.#head = queued;
      this.#stream.write(message, this.#written);
    } else {
      tail.next = queued;
    }
  }

  readonly #written = (): void => {
    const done = this.#head;
    if (done === undefined) return;
    this.bufferedBytes -= done.bytes;
    this.#head = done.next;
    if (done.next !== undefined) {
      this.#stream.write(done.next.message, this.#written);
    } else {
      this.#tail = undefined;
      if (this.#phase === "finished") this.#stream.finish();
    }
    if (done.bytes === 0 || this.bufferedBytes > 0) return;
    try {
      this.#events?.onDrain();
    } catch (cause) {
      this.#closeForOwner(cause);
    }
  };

  // A loop, because a stream with a backlog answers `read` at once and recursion would overflow the stack.
  #read(): void {
    if (this.#inReadLoop) return;
    this.#inReadLoop = true;
    while (!this.#paused && !this.#readAsked && this.#phase !== "closed") {
      const message = this.#held;
      this.#held = undefined;
      if (message !== undefined) {
        this.#interpret(message);
      } else {
        this.#readAsked = true;
        this.#stream.read();
      }
    }
    this.#inReadLoop = false;
  }

  #interpret(message: Buffer): void {
    if (this.#controlIsNext) {
      this.#controlIsNext = false;
      this.#obey(message.length === 1 ? message[0] : undefined);
    } else if (message.length === 0) {
      this.#controlIsNext = true;
    } else {
      this.#deliver(message);
    }
  }

  #obey(code: number | undefined): void {
    if (code === control.emptyFrame) {
      this.#deliver(new Uint8Array(0));
    } else if (code === control.sentAll && (this.#phase === "open" || this.#phase === "ending")) {
      this.end();
      this.#phase = "draining";
      this.#sendControl(control.readAll);
    } else if (code === control.readAll && this.#phase === "draining") {
      this.#phase = "finished";
      if (this.#head === undefined) this.#stream.finish();
    } else {
      this.close(new ProtocolError(`${this.remoteAddress} sent a malformed control message. Is it a Quern process?`));
    }
  }

  #deliver(frame: Uint8Array): void {
    try {
      this.#events?.onFrame(frame);
    } catch (cause) {
      this.#closeForOwner(cause);
    }
  }

  #closeForOwner(cause: unknown): void {
    this.close(new Error(`Handling the connection with ${this.remoteAddress} failed: ${messageOf(cause)}`, { cause }));
  }
}
