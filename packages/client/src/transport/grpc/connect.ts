import { type ChannelOptions, credentials, Channel as GrpcChannel, Metadata, status } from "@grpc/grpc-js";
import type { Channel, ChannelEvents, ConnectOptions } from "@quern/core/environment";
import { ConfigError } from "@quern/core/errors";
import type { TlsCredentials } from "../tls/index.ts";
import { abortableTarget } from "./abortable-resolver.ts";
import { splitAddress } from "./addresses.ts";
import { flowControlWindowBytes, type KeepAlive, methodPath, sharedOptions } from "./settings.ts";
import { statusError } from "./status-error.ts";
import { noStream, StreamChannel } from "./stream-channel.ts";
import { dialCredentials } from "./tls.ts";

const clientOptions: ChannelOptions = {
  "grpc.enable_http_proxy": 0,
  "grpc.use_local_subchannel_pool": 1,
  "grpc.enable_retries": 0,
  // Even with retries off, a message that fits this buffer would be reported as written at once.
  "grpc.per_rpc_retry_buffer_size": 0,
  "grpc-node.flow_control_window": flowControlWindowBytes,
};

export function connect(
  options: ConnectOptions,
  keepAlive: KeepAlive,
  events: ChannelEvents,
  tls?: TlsCredentials,
): Channel {
  const { address, maxFrameBytes } = options;
  const endpoint = splitAddress(address);
  if (endpoint === undefined) return refuseAddress(options, events);

  const socket = new AbortController();
  const direct = abortableTarget(address, endpoint, socket.signal);
  const connection = new GrpcChannel(
    direct.target,
    tls === undefined ? credentials.createInsecure() : dialCredentials(tls),
    {
      ...(tls && { "grpc.ssl_target_name_override": tls.siloName }),
      ...sharedOptions(maxFrameBytes, keepAlive),
      ...clientOptions,
      ...direct.options,
    },
  );
  // The bare call: the stream that a generated client wraps around it would read 16 frames ahead of `pause`.
  const call = connection.createCall(methodPath, Number.POSITIVE_INFINITY, null, null, null);
  const channel = new StreamChannel(address, maxFrameBytes, {
    write: (message, callback) => call.sendMessageWithContext({ callback }, message),
    read: () => call.startRead(),
    finish: () => call.halfClose(),
    release() {
      clearTimeout(unanswered);
      socket.abort();
      call.cancelWithStatus(status.CANCELLED, "Closed");
      connection.close();
    },
  });
  // Pings start only once the other end has answered.
  const unanswered = setTimeout(
    () => channel.close(new Error(`${address} did not answer a new connection within ${keepAlive.timeoutMs} ms.`)),
    keepAlive.timeoutMs,
  );
  call.start(new Metadata(), {
    onReceiveMetadata: () => clearTimeout(unanswered),
    onReceiveMessage: (message: Buffer) => channel.receive(message),
    onReceiveStatus: ({ code, details }) => channel.close(statusError(address, code, details)),
  });
  channel.open(events);
  return channel;
}

function refuseAddress({ address, maxFrameBytes }: ConnectOptions, events: ChannelEvents): Channel {
  const channel = new StreamChannel(address, maxFrameBytes, noStream);
  channel.open(events);
  channel.close(
    new ConfigError(
      `${JSON.stringify(address)} is not an address. Write "host:port", with an IPv6 host in brackets: "[::1]:11111".`,
    ),
  );
  return channel;
}
