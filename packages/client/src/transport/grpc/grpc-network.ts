import type { Network } from "@quern/core/environment";
import type { TlsCredentials } from "../tls/index.ts";
import { connect } from "./connect.ts";
import { listen } from "./listen.ts";
import { defaultKeepAlive, type KeepAlive } from "./settings.ts";

export interface GrpcNetworkOptions {
  readonly keepAlive?: KeepAlive;
  readonly tls?: TlsCredentials | undefined;
}

/** The real network: each channel is one bidirectional gRPC stream on a connection of its own. */
export function grpcNetwork({ keepAlive = defaultKeepAlive, tls }: GrpcNetworkOptions = {}): Network {
  return {
    listen: (options, accept) => listen(options, keepAlive, accept, tls),
    connect: (options, events) => connect(options, keepAlive, events, tls),
  };
}
