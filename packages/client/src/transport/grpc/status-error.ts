import { status } from "@grpc/grpc-js";
import { ProtocolError } from "@quern/core/errors";

/** Why a call ended, in the terms of a channel. */
export function statusError(remoteAddress: string, code: status, details: string): Error {
  if (code === status.RESOURCE_EXHAUSTED && details.includes("larger than")) {
    return new ProtocolError(
      `The connection with ${remoteAddress} was closed because a frame was larger than the receiver's limit: ${details}. Give every silo and client the same limit.`,
    );
  }
  if (code === status.UNIMPLEMENTED) {
    return new ProtocolError(`${remoteAddress} is not a Quern silo of a compatible release. Check the address.`);
  }
  const cause = /Last error: (?:Error: )?(.*?)\.?(?: Resolution note:.*)?$/.exec(details)?.[1] ?? details;
  const error = new Error(`The connection with ${remoteAddress} failed: ${cause}`);
  // gRPC passes the socket's error on as text only.
  return cause.includes("ECONNREFUSED") ? Object.assign(error, { code: "ECONNREFUSED" }) : error;
}
