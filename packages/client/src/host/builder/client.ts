import { settlesWithin } from "@quern/core/environment";
import type { Connection, GatewayList } from "../gateways/index.ts";
import type { CallingHost } from "../../calling/calling-host/index.ts";
import { ONE_WAY } from "../../transport/links/index.ts";
import { MANAGE, MANAGE_TIMEOUT_MS } from "../../features/management/index.ts";
import { type CallingSurface, Surface } from "../surface/index.ts";
import { remoteEnder } from "../../features/transactions/index.ts";

/** A connection to a cluster, from a process that hosts no grains. */
export interface Client extends CallingSurface, AsyncDisposable {
  /** Delivers the one-way calls made so far, fails the other pending calls, and releases every handle. */
  close(): Promise<void>;
}

const ONE_WAY_GRACE_MS = 2_000;

export class ConnectedClient extends Surface implements Client {
  readonly #host: CallingHost;
  readonly #connection: Connection;
  readonly #gateways: GatewayList;
  #closing: Promise<void> | undefined;

  constructor(host: CallingHost, connection: Connection, gateways: GatewayList) {
    super(host, remoteEnder(host.caller), (question) => connection.request(MANAGE, question, MANAGE_TIMEOUT_MS));
    this.#host = host;
    this.#connection = connection;
    this.#gateways = gateways;
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    const { tracker, environment } = this.#host;
    this.#host.beginClosing();
    const delivered = tracker.settled((call) => (call.flags & ONE_WAY) !== 0);
    await settlesWithin(environment.clock, ONE_WAY_GRACE_MS, delivered);
    tracker.close("the client was closed.");
    this.#connection.close();
    await this.#gateways.close();
  }
}
