import { type ChannelOptions, experimental } from "@grpc/grpc-js";
import type { HostAndPort } from "./addresses.ts";

// grpc-js cannot cancel a TCP connect, and closes a connection only politely, so a silent peer would hold the process
// open for minutes. It does hand a resolver's address to `net.connect` as it is, so ours carries an abort signal.
// That also leaves host names to Node, without gRPC's own DNS queries and retries.
const scheme = "quern-direct";
const addressOption = "quern.socket_address";

class AbortableResolver implements experimental.Resolver {
  readonly #listener: experimental.ResolverListener;
  #address: HostAndPort | undefined;

  constructor(_target: experimental.GrpcUri, listener: experimental.ResolverListener, options: ChannelOptions) {
    this.#listener = listener;
    this.#address = options[addressOption] as HostAndPort;
  }

  static getDefaultAuthority(target: experimental.GrpcUri): string {
    return target.path;
  }

  updateResolution(): void {
    process.nextTick(() => {
      const address = this.#address;
      this.#address = undefined;
      if (address !== undefined)
        this.#listener(experimental.statusOrFromValue([{ addresses: [address] }]), {}, null, "");
    });
  }

  destroy(): void {}
}

export interface AbortableTarget {
  readonly target: string;
  readonly options: ChannelOptions;
}

/** Node connects a socket whose signal has aborted already, and nothing would ever close it. */
function soonAborted(): AbortSignal {
  const controller = new AbortController();
  queueMicrotask(() => controller.abort());
  return controller.signal;
}

/** The target and options of a gRPC channel whose socket is destroyed, in whatever state, when the signal aborts. */
export function abortableTarget(address: string, endpoint: HostAndPort, signal: AbortSignal): AbortableTarget {
  experimental.registerResolver(scheme, AbortableResolver);
  const socketOptions = {
    ...endpoint,
    // After a refusal gRPC dials once more, even if its channel has been closed meanwhile.
    get signal(): AbortSignal {
      return signal.aborted ? soonAborted() : signal;
    },
  };
  return { target: `${scheme}:${address}`, options: { [addressOption]: socketOptions } };
}
