import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { Server, ServerCredentials, ServerInterceptingCall, type ServerInterceptingCallInterface } from "@grpc/grpc-js";
import type { Channel, ChannelEvents, Listener, ListenOptions } from "@quern/core/environment";
import { messageOf, StartupError } from "@quern/core/errors";
import type { TlsCredentials } from "../tls/index.ts";
import { channelOfCall } from "./accepted-call.ts";
import { joinAddress } from "./addresses.ts";
import { type KeepAlive, methodPath, sharedOptions } from "./settings.ts";
import { certificateOf, tlsAcceptor } from "./tls.ts";

/** The sockets are ours, not gRPC's, so that each can be destroyed at once, whatever state its peer is in. */
export async function listen(
  options: ListenOptions,
  keepAlive: KeepAlive,
  accept: (channel: Channel) => ChannelEvents,
  tls?: TlsCredentials,
): Promise<Listener> {
  const { host, port, maxFrameBytes } = options;
  const sockets = new Map<string, Socket>();
  const channels = new Set<Channel>();

  const grpc = callServer(maxFrameBytes, keepAlive, (call) => {
    const ends = call.getConnectionInfo();
    const socket = sockets.get(connectionKey(ends));
    if (socket === undefined || socket.destroyed) return;
    const remoteAddress = joinAddress(ends.remoteAddress ?? "", ends.remotePort ?? 0);
    const channel = channelOfCall({ call, socket, remoteAddress, maxFrameBytes });
    channel.certificate = certificateOf(socket, tls);
    channels.add(channel);
    socket.once("close", () => channels.delete(channel));
    try {
      channel.open(accept(channel));
    } catch {
      channel.destroy();
    }
  });
  const injector = grpc.createConnectionInjector(ServerCredentials.createInsecure());
  const track = (socket: Socket): Socket => {
    const key = connectionKey(socket);
    sockets.set(key, socket);
    socket.on("error", () => socket.destroy());
    socket.once("close", () => {
      if (sockets.get(key) === socket) sockets.delete(key);
    });
    return socket;
  };
  const serve = (socket: Socket): void => injector.injectConnection(track(socket));
  const secure = tls && tlsAcceptor(tls, serve);
  const tcp = createServer({ noDelay: true }, (socket) =>
    secure === undefined ? serve(socket) : secure(track(socket)),
  );

  try {
    await once(tcp.listen({ host: host.replace(/^\[(.*)\]$/, "$1"), port, exclusive: true }), "listening");
  } catch (cause) {
    grpc.forceShutdown();
    throw new StartupError(`Cannot listen on ${joinAddress(host, port)}: ${explain(cause)}`, { cause });
  }
  // A failed accept, for want of file descriptors say, costs that one connection and must not end the process.
  tcp.on("error", () => {});

  async function close(): Promise<void> {
    const freed = new Promise((resolve) => tcp.close(resolve));
    for (const channel of channels) channel.destroy();
    for (const socket of sockets.values()) socket.destroy();
    grpc.forceShutdown();
    await freed;
    // Behind the channels' `onClose`.
    await new Promise((resolve) => setImmediate(resolve));
  }
  let closed: Promise<void> | undefined;
  return { port: (tcp.address() as AddressInfo).port, close: () => (closed ??= close()) };
}

/** Hands over each call bare: the stream that a gRPC handler gets would read 16 frames ahead of `pause`. */
function callServer(
  maxFrameBytes: number,
  keepAlive: KeepAlive,
  onCall: (call: ServerInterceptingCallInterface) => void,
): Server {
  const server = new Server({
    ...sharedOptions(maxFrameBytes, keepAlive),
    "grpc.max_concurrent_streams": 1,
    "grpc.max_connection_idle_ms": keepAlive.timeoutMs,
    interceptors: [(_method, call) => new ServerInterceptingCall(call, { start: () => onCall(call) })],
  });
  const raw = (message: Buffer): Buffer => message;
  server.register(methodPath, () => {}, raw, raw, "bidi");
  return server;
}

function connectionKey(ends: Partial<Pick<Socket, "localAddress" | "remoteAddress" | "remotePort">>): string {
  return `${ends.localAddress} ${ends.remoteAddress} ${ends.remotePort}`;
}

function explain(cause: unknown): string {
  switch ((cause as NodeJS.ErrnoException).code) {
    case "EADDRINUSE":
      return "the port is in use. Stop the process that holds it, or choose another port (0 picks a free one).";
    case "EACCES":
      return "this user may not use the port. Choose one above 1023 (0 picks a free one).";
    case "EADDRNOTAVAIL":
    case "ENOTFOUND":
      return "the host is not an address of this machine. Choose one that is, such as 127.0.0.1.";
    default:
      return `${messageOf(cause)}. Check the host and the port.`;
  }
}
