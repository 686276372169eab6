import type { ServerHttp2Stream } from "node:http2";
import type { Socket } from "node:net";
import { Metadata, type ServerInterceptingCallInterface, status } from "@grpc/grpc-js";
import { flowControlWindowBytes } from "./settings.ts";
import { statusError } from "./status-error.ts";
import { StreamChannel } from "./stream-channel.ts";

export interface AcceptedCall {
  readonly call: ServerInterceptingCallInterface;
  readonly socket: Socket;
  readonly remoteAddress: string;
  readonly maxFrameBytes: number;
}

/** The server's end of a channel, yet to be opened. */
export function channelOfCall({ call, socket, remoteAddress, maxFrameBytes }: AcceptedCall): StreamChannel {
  let refusal: Error | undefined;
  const channel = new StreamChannel(remoteAddress, maxFrameBytes, {
    write: (message, written) => call.sendMessage(message, written),
    read: () => call.startRead(),
    finish: () => call.sendStatus({ code: status.OK, details: "OK" }),
    release(error) {
      // After a status the client hangs up. Destroying the socket now could overtake the status.
      if (error !== undefined && error !== refusal) socket.destroy();
    },
  });
  const lost = (): void => channel.close(statusError(remoteAddress, status.UNAVAILABLE, "Connection dropped"));

  // grpc-js answers an oversized message by itself, and tells the handler only that the call is over.
  const sendStatus = call.sendStatus.bind(call);
  call.sendStatus = (sent) => {
    if (sent.code === status.RESOURCE_EXHAUSTED) {
      refusal ??= statusError(remoteAddress, sent.code, sent.details);
      channel.close(refusal);
    }
    sendStatus(sent);
  };

  widenWindow(call);
  socket.once("close", lost);
  call.start({
    onReceiveMetadata: () => call.sendMetadata(new Metadata()),
    onReceiveMessage: (message: Buffer) => channel.receive(message),
    onReceiveHalfClose() {},
    onCancel: lost,
  });
  return channel;
}

/** grpc-js applies its flow-control option to clients only. */
function widenWindow(call: ServerInterceptingCallInterface): void {
  const session = (call as { stream?: ServerHttp2Stream }).stream?.session;
  if (session === undefined || session.destroyed) return;
  session.settings({ initialWindowSize: flowControlWindowBytes });
  session.setLocalWindowSize(flowControlWindowBytes);
}
