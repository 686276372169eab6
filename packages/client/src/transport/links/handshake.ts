import { packWire, unpackWire } from "@quern/core/codec";
import { AccessDeniedError, OverloadedError, ProtocolError, SiloUnavailableError } from "@quern/core/errors";
import * as v from "valibot";

/** The wire versions that this release speaks. Two releases share a cluster if their ranges overlap. */
export const PROTOCOL_VERSIONS = { min: 1, max: 1 } as const;
const MAX_HANDSHAKE_BYTES = 64 * 1024;

const id = v.pipe(v.string(), v.maxLength(300));
const count = v.pipe(v.number(), v.safeInteger(), v.minValue(1));

// Unknown fields are ignored, so that a later release can add some.
const hello = v.object({
  quern: v.object({ min: count, max: count }),
  clusterId: id,
  role: v.picklist(["silo", "client"]),
  id,
  /** Another generation on the same address must not pass for the silo that was meant. */
  expects: v.optional(id),
  maxMessageBytes: count,
  token: v.optional(v.string()),
});
const welcome = v.object({ quern: count, id, maxMessageBytes: count });
const refusal = v.object({ refused: v.string(), message: v.string() });

export type Hello = v.InferOutput<typeof hello>;
export type Welcome = v.InferOutput<typeof welcome>;

const REFUSALS = new Map<string, new (message: string) => Error>([
  ["ACCESS_DENIED", AccessDeniedError],
  ["OVERLOADED", OverloadedError],
  ["SILO_UNAVAILABLE", SiloUnavailableError],
]);

function unpack(frame: Uint8Array): unknown {
  try {
    return frame.length <= MAX_HANDSHAKE_BYTES ? unpackWire(frame) : undefined;
  } catch {
    return undefined;
  }
}

/** Gives the hello and the wire version to use, or throws the reason for refusing. */
export function readHello(frame: Uint8Array, clusterId: string, siloId: string): [Hello, number] {
  const parsed = v.safeParse(hello, unpack(frame));
  if (!parsed.success) throw new ProtocolError("The first frame is not a Quern handshake. Connect with quern/client.");
  const { quern: theirs, expects, clusterId: theirCluster } = parsed.output;
  const { min, max } = PROTOCOL_VERSIONS;
  if (theirs.min > max || theirs.max < min) {
    throw new ProtocolError(
      `The silo speaks wire versions ${min} to ${max}, and the caller ${theirs.min} to ${theirs.max}. Upgrade the older one.`,
    );
  }
  if (theirCluster !== clusterId) {
    throw new ProtocolError(
      `The silo belongs to the cluster "${clusterId}", not "${theirCluster}". Correct the clusterId or the address.`,
    );
  }
  if (expects !== undefined && expects !== siloId) {
    throw new SiloUnavailableError(`${expects} is gone: ${siloId} answers at its address.`);
  }
  return [parsed.output, Math.min(max, theirs.max)];
}

/** Throws the silo's refusal as an error. */
export function readWelcome(frame: Uint8Array, address: string): Welcome {
  const answer = unpack(frame);
  if (v.is(refusal, answer)) {
    throw new (REFUSALS.get(answer.refused) ?? ProtocolError)(`${address} refused the connection. ${answer.message}`);
  }
  if (v.is(welcome, answer) && answer.quern >= PROTOCOL_VERSIONS.min && answer.quern <= PROTOCOL_VERSIONS.max) {
    return answer;
  }
  throw new ProtocolError(`${address} did not answer as a Quern silo does. Check the address.`);
}

export function packRefusal(code: string, message: string): Uint8Array {
  return packWire({ refused: code, message: message.slice(0, 2000).toWellFormed() });
}
