import type { Channel, ChannelEvents } from "@quern/core/environment";
import type { Links } from "./links.ts";
import { Pipe, type PipeReceiver } from "./pipe.ts";
import type { SimulatedProcess } from "./simulated-process.ts";

export function networkError(code: string, detail: string): Error {
  // Its stack would show only the simulation, and is most of its cost.
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  const error = new Error(`${code}: ${detail}`);
  Error.stackTraceLimit = stackTraceLimit;
  return Object.assign(error, { code });
}

export interface ChannelSetup {
  readonly links: Links;
  readonly process: SimulatedProcess;
  readonly remoteAddress: string;
  readonly maxFrameBytes: number;
  /** The network's list of open channels, which this one is on until it closes. */
  readonly registry: Set<SimulatedChannel>;
}

/** One end of a connection. */
export class SimulatedChannel implements Channel, PipeReceiver {
  readonly process: SimulatedProcess;
  readonly remoteAddress: string;
  readonly outgoing: Pipe;
  isReading = true;
  /** Undefined until the connection has been accepted. */
  events: ChannelEvents | undefined;
  readonly #setup: ChannelSetup;
  #incoming: Pipe | undefined;

  constructor(setup: ChannelSetup) {
    this.#setup = setup;
    this.process = setup.process;
    this.remoteAddress = setup.remoteAddress;
    this.outgoing = new Pipe(setup.links, setup.process.host, () =>
      this.process.deliver(0, () => {
        if (this.isOpen && this.bufferedBytes === 0) this.events?.onDrain();
      }),
    );
    if (setup.process.state !== "killed") setup.registry.add(this);
  }

  get isOpen(): boolean {
    return this.#setup.registry.has(this);
  }

  get bufferedBytes(): number {
    return this.outgoing.bufferedBytes;
  }

  readFrom(incoming: Pipe): void {
    this.#incoming = incoming;
    if (this.isOpen) incoming.attach(this);
  }

  send(frame: Uint8Array): void {
    if (!this.isOpen) return;
    if (frame.byteLength > this.#setup.maxFrameBytes) this.#refuse(frame);
    else this.outgoing.send(frame);
  }

  pause(): void {
    this.isReading = false;
  }

  resume(): void {
    this.isReading = true;
    this.#incoming?.flow();
  }

  end(): void {
    if (this.isOpen) this.outgoing.finish();
  }

  destroy(): void {
    this.abort(networkError("ECANCELED", `the channel to ${this.remoteAddress} was destroyed`));
  }

  /** Closes this end now. The other end gets some of what was sent, and then a reset. */
  abort(error: Error): void {
    if (!this.#close()) return;
    this.outgoing.reset(networkError("ECONNRESET", `${this.process.host} reset the connection`));
    this.process.deliver(0, () => this.events?.onClose(error));
  }

  receive(frame: Uint8Array): void {
    if (frame.byteLength > this.#setup.maxFrameBytes) this.#refuse(frame);
    else this.events?.onFrame(frame);
  }

  receiveEnd(error: Error | undefined): void {
    if (!this.#close()) return;
    if (error === undefined) this.outgoing.finish();
    this.events?.onClose(error);
  }

  #refuse(frame: Uint8Array): void {
    const detail = `a frame of ${frame.byteLength} bytes is over the limit of ${this.#setup.maxFrameBytes}`;
    this.abort(networkError("EMSGSIZE", detail));
  }

  #close(): boolean {
    this.#incoming?.detach();
    return this.#setup.registry.delete(this);
  }
}
