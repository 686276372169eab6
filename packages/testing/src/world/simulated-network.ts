import type { Channel, ChannelEvents, ConnectOptions, Listener, ListenOptions, Network } from "@quern/core/environment";
import type { Links } from "./links.ts";
import { networkError, SimulatedChannel } from "./simulated-channel.ts";
import type { SimulatedProcess } from "./simulated-process.ts";

interface Server {
  readonly process: SimulatedProcess;
  readonly maxFrameBytes: number;
  readonly accept: (channel: Channel) => ChannelEvents;
  readonly accepted: WeakSet<SimulatedChannel>;
}

/** Keeps connections from being opened. Those that were opened the other way round go on. */
export interface DialBlock {
  readonly matches: (fromHost: string, toHost: string) => boolean;
  /** The code that an attempt fails with. Without one, it gets no answer until the block is lifted. */
  readonly code: string | undefined;
}

const FIRST_FREE_PORT = 40_000;

function hostOf(address: string): string {
  return address.slice(0, address.lastIndexOf(":"));
}

/** Listeners and connections between simulated processes. */
export class SimulatedNetwork {
  readonly #links: Links;
  readonly #servers = new Map<string, Server>();
  readonly #channels = new Set<SimulatedChannel>();
  readonly #dialled = new WeakSet<SimulatedChannel>();
  /** Each with the attempts that it has left unanswered. */
  readonly #blocks = new Map<DialBlock, (() => void)[]>();
  #nextPort = FIRST_FREE_PORT;

  constructor(links: Links) {
    this.#links = links;
  }

  /** The network as one process sees it. */
  of(process: SimulatedProcess): Network {
    process.onKilled(() => {
      for (const [address, server] of this.#servers) if (server.process === process) this.#servers.delete(address);
      for (const channel of this.channelsOf(process)) channel.destroy();
    });
    return {
      listen: (options, accept) => this.#listen(process, options, accept),
      connect: (options, events) => this.#connect(process, options, events),
    };
  }

  channelsOf(process: SimulatedProcess): SimulatedChannel[] {
    return [...this.#channels].filter((channel) => channel.process === process);
  }

  /** Resets a process's connections, or those that `choose` picks. Gives how many. */
  breakChannels(process: SimulatedProcess, choose: (channel: Channel) => boolean = () => true): number {
    const channels = this.channelsOf(process).filter(choose);
    for (const channel of channels) channel.abort(networkError("ECONNRESET", "the connection broke"));
    return channels.length;
  }

  /** Also resets the open connections that it matches. Gives the function that lifts it. */
  blockDials(block: DialBlock): () => void {
    const unanswered: (() => void)[] = [];
    this.#blocks.set(block, unanswered);
    for (const channel of this.#channels) {
      if (this.#dialled.has(channel) && block.matches(channel.process.host, hostOf(channel.remoteAddress)))
        channel.abort(networkError("ECONNRESET", "the connection was reset"));
    }
    return () => {
      this.#blocks.delete(block);
      for (const retry of unanswered.splice(0)) this.#links.timeline.schedule("work", this.#links.tripMs(), retry);
    };
  }

  async #listen(process: SimulatedProcess, options: ListenOptions, accept: Server["accept"]): Promise<Listener> {
    await new Promise<void>((resolve) => process.deliver(0, resolve));
    const port = options.port === 0 ? this.#nextPort++ : options.port;
    const address = `${process.host}:${port}`;
    if (this.#servers.has(address)) throw networkError("EADDRINUSE", `${address} is in use`);
    const server: Server = { process, maxFrameBytes: options.maxFrameBytes, accept, accepted: new WeakSet() };
    this.#servers.set(address, server);
    const close = (): Promise<void> => {
      if (this.#servers.get(address) === server) this.#servers.delete(address);
      for (const channel of this.#channels) if (server.accepted.has(channel)) channel.destroy();
      return new Promise((resolve) => process.deliver(0, resolve));
    };
    return { port, close };
  }

  #connect(process: SimulatedProcess, { address, maxFrameBytes }: ConnectOptions, events: ChannelEvents): Channel {
    const links = this.#links;
    const registry = this.#channels;
    const channel = new SimulatedChannel({ links, process, remoteAddress: address, maxFrameBytes, registry });
    channel.events = events;
    this.#dialled.add(channel);
    const host = hostOf(address);
    const arrive = (): void => {
      // The handshake needs both directions.
      if (!channel.isOpen || links.holds(process.host, host, arrive) || links.holds(host, process.host, arrive)) return;
      for (const [{ matches, code }, unanswered] of this.#blocks) {
        if (!matches(process.host, host)) continue;
        if (code === undefined) return void unanswered.push(arrive);
        return channel.abort(networkError(code, `cannot connect to ${address}`));
      }
      const server = this.#servers.get(address);
      if (server === undefined) channel.abort(networkError("ECONNREFUSED", `nothing listens on ${address}`));
      else this.#accept(server, channel);
    };
    links.timeline.schedule("work", links.tripMs() + links.tripMs(), arrive);
    return channel;
  }

  #accept({ process, maxFrameBytes, accept, accepted }: Server, caller: SimulatedChannel): void {
    const remoteAddress = `${caller.process.host}:${this.#nextPort++}`;
    const registry = this.#channels;
    const channel = new SimulatedChannel({ links: this.#links, process, remoteAddress, maxFrameBytes, registry });
    accepted.add(channel);
    caller.readFrom(channel.outgoing);
    process.deliver(0, () => {
      if (!channel.isOpen) return;
      channel.events = accept(channel);
      channel.readFrom(caller.outgoing);
    });
  }
}
