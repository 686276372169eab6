import { type CallingHost, CLUSTER_NEWS, type ClusterNews } from "@quern/client/calling/calling-host";
import { AcceptedLink, type AcceptedLinkEvents, type CallReceiver, type Hello } from "@quern/client/transport/links";
import type { CallerIdentity } from "@quern/core/calls";
import { type Channel, type ChannelEvents, deferred, settlesWithin } from "@quern/core/environment";
import { OverloadedError, SiloUnavailableError } from "@quern/core/errors";
import type { ClusterRing } from "../../cluster/directory/index.ts";
import { hasEnded, type View } from "../../cluster/membership/index.ts";
import type { Authentication } from "../security/index.ts";

export interface ServerSetup {
  readonly host: CallingHost;
  readonly cluster: ClusterRing;
  readonly receiver: CallReceiver;
  readonly maxConnections: number;
  readonly authentication: Authentication;
}

/** A caller that stalls for as long as it may must still get to read the goodbye. */
const GOODBYE_MS = 4_000;

function newsOf({ version, members }: View): ClusterNews {
  const all = [...members.values()];
  const live = all.filter(({ status }) => !hasEnded(status));
  const stateless = live.flatMap(({ grainTypes }) =>
    Object.keys(grainTypes).filter((name) => grainTypes[name]?.isStateless),
  );
  return {
    version,
    silos: live.map(({ id, status }) => ({ id, isActive: status === "active" })),
    dead: all.filter(({ status }) => status === "dead").map(({ id }) => id),
    statelessTypes: [...new Set(stateless)],
  };
}

/** The links that other silos and clients have opened to this silo. */
export class Server {
  /** By client id. */
  readonly clients: Map<string, AcceptedLink> = new Map();
  readonly #setup: ServerSetup;
  readonly #events: AcceptedLinkEvents;
  /** With the moment at which the channel has closed too. */
  readonly #links = new Map<AcceptedLink, Promise<void>>();
  #isClosed = false;

  constructor(setup: ServerSetup) {
    const { cluster, receiver } = setup;
    this.#setup = setup;
    this.#events = {
      receive: receiver.receive.bind(receiver),
      admit: (hello, channel) => this.#admit(hello, channel),
      onOpen: (link) => {
        if (link.peer.role !== "client") return;
        if (!this.clients.has(link.peer.id)) this.clients.set(link.peer.id, link);
        link.notify(CLUSTER_NEWS, newsOf(cluster.view));
      },
      onLost: (link) => {
        if (this.clients.get(link.peer?.id) !== link) return;
        this.clients.delete(link.peer.id);
        for (const other of this.#links.keys())
          if (other.isOpen && other.peer.id === link.peer.id) this.clients.set(other.peer.id, other);
      },
    };
    cluster.onChange(({ view }) => {
      const news = newsOf(view);
      for (const link of this.#links.keys()) {
        if (link.isOpen && link.peer.role === "client") link.notify(CLUSTER_NEWS, news);
        else if (link.isOpen && news.dead.includes(link.peer.id)) link.close(new Error("That silo was evicted."));
      }
    });
  }

  accept(channel: Channel): ChannelEvents {
    const link = new AcceptedLink(this.#setup.host.linkSetup, channel, this.#events);
    const closed = deferred();
    this.#links.set(link, closed.promise);
    if (this.#isClosed) link.sayBye(false);
    return {
      onFrame: (frame) => link.onFrame(frame),
      onDrain: () => link.onDrain(),
      onClose: (error) => {
        link.onClose(error);
        this.#links.delete(link);
        closed.resolve();
      },
    };
  }

  /** With `allAnswered`, callers may send their unanswered calls elsewhere. */
  async close(allAnswered: boolean): Promise<void> {
    this.#isClosed = true;
    for (const link of this.#links.keys()) link.sayBye(allAnswered);
    await settlesWithin(this.#setup.host.environment.livenessClock, GOODBYE_MS, Promise.all(this.#links.values()));
  }

  async #admit(hello: Hello, channel: Channel): Promise<CallerIdentity | undefined> {
    const { cluster, maxConnections, authentication } = this.#setup;
    const identity = await authentication.ofLink(hello, channel);
    if (hello.role === "client" && this.#links.size > maxConnections && this.#clientLinks() >= maxConnections) {
      throw new OverloadedError(`It has ${maxConnections} clients (limits.maxConnections). Use another gateway.`);
    }
    if (cluster.view.members.get(hello.id)?.status === "dead")
      throw new SiloUnavailableError(`${hello.id} was evicted.`);
    return identity;
  }

  #clientLinks(): number {
    let count = 0;
    for (const link of this.#links.keys()) if (link.isOpen && link.peer.role === "client") count++;
    return count;
  }
}
