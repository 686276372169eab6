import { AccessDeniedError, ProtocolError } from "@quern/core/errors";
import type { Peer } from "./call-parties.ts";

export type EndpointHandler = (payload: never, from: Peer) => unknown;

/** The runtime's own requests, by name. Only silos may use one, unless it is opened to clients. */
export class Endpoints {
  readonly #handlers = new Map<string, { readonly handler: EndpointHandler; readonly forClients: boolean }>();

  handle(name: string, handler: EndpointHandler): void {
    this.#handlers.set(name, { handler, forClients: false });
  }

  /** The handler must check its payload: it comes from outside the cluster. */
  handleForClients(name: string, handler: (payload: unknown, from: Peer) => unknown): void {
    this.#handlers.set(name, { handler, forClients: true });
  }

  serve(name: string, payload: unknown, from: Peer): unknown {
    const endpoint = this.#handlers.get(name);
    const shown = JSON.stringify(name.slice(0, 100));
    if (endpoint === undefined) throw new ProtocolError(`There is no endpoint ${shown}. Upgrade the older side.`);
    if (from.role === "client" && !endpoint.forClients) throw new AccessDeniedError(`Only silos may use ${shown}.`);
    return endpoint.handler(payload as never, from);
  }
}
