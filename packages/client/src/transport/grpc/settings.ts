import type { ChannelOptions } from "@grpc/grpc-js";

/** The one gRPC method. Its version covers the control messages of `StreamChannel`. */
export const methodPath = "/quern.v1.Transport/Exchange";

/** How far a sender may run ahead of a reader. HTTP/2's 64 KiB would cost a 16 MiB frame 256 round trips. */
export const flowControlWindowBytes = 4 * 1024 * 1024;

export interface KeepAlive {
  /** The time between an answered ping and the next. */
  readonly intervalMs: number;
  /** How long a ping, or a new connection, may go unanswered. */
  readonly timeoutMs: number;
}

/** Drops a dead peer within a minute, and outlasts a stall of up to 40 s at either end. */
export const defaultKeepAlive: KeepAlive = { intervalMs: 20_000, timeoutMs: 40_000 };

/** The options that both ends share. */
export function sharedOptions(maxFrameBytes: number, keepAlive: KeepAlive): ChannelOptions {
  return {
    "grpc.enable_channelz": 0,
    "grpc.max_receive_message_length": maxFrameBytes,
    "grpc.max_send_message_length": -1,
    "grpc.keepalive_time_ms": keepAlive.intervalMs,
    "grpc.keepalive_timeout_ms": keepAlive.timeoutMs,
    // In megabytes. One frame is written at a time, so this is ample; Node's own 10 would reset a stream with large frames.
    "grpc-node.max_session_memory": Math.ceil((4 * (maxFrameBytes + flowControlWindowBytes)) / 1e6),
  };
}
