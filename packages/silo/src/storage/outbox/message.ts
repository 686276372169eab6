import { packWire, unpackWire, type Wire } from "@quern/core/codec";

// An outbox message, and the forms in which it is stored and sent.

export interface StreamTarget {
  readonly is: "stream";
  readonly provider: string;
  readonly stream: string;
  /** Whether its sender's name is to include the provider. The first release would send it without. */
  readonly namesProvider?: true | undefined;
}

export interface MethodTarget {
  readonly is: "method";
  readonly grainType: string;
  readonly encodedKey: string;
  readonly name: string;
  readonly version: number;
}

export interface Message {
  /** Counts the messages of one state from 1. */
  readonly number: number;
  readonly target: StreamTarget | MethodTarget;
  /** A packed `DeferredCall`, or the event. */
  readonly bytes: Uint8Array;
  /** When its receiver first refused it. */
  readonly refusedAt?: number | undefined;
}

/** A message before its commit has numbered it. */
export type DraftMessage = Pick<Message, "target" | "bytes">;

/** This is a stored format. */
export interface StoredMessage {
  readonly to: readonly [grainTypeOrProvider: string, keyOrStream: string];
  /** Undefined for an event. */
  readonly method: readonly [name: string, version: number] | undefined;
  readonly bytes: Uint8Array;
  readonly number: number;
  readonly refusedAt?: number;
  readonly namesProvider?: true;
}

export function packMessage({ number, target, bytes, refusedAt }: Message): StoredMessage {
  const stored: StoredMessage =
    target.is === "stream"
      ? {
          to: [target.provider, target.stream],
          method: undefined,
          bytes,
          number,
          ...(target.namesProvider && { namesProvider: true }),
        }
      : { to: [target.grainType, target.encodedKey], method: [target.name, target.version], bytes, number };
  return refusedAt === undefined ? stored : { ...stored, refusedAt };
}

export function unpackMessage({ to, method, bytes, number, refusedAt, namesProvider }: StoredMessage): Message {
  if (method === undefined) {
    const [provider, stream] = to;
    return { number, target: { is: "stream", provider, stream, namesProvider }, bytes, refusedAt };
  }
  const [grainType, encodedKey] = to;
  const [name, version] = method;
  return { number, target: { is: "method", grainType, encodedKey, name, version }, bytes, refusedAt };
}

/** Names the stream or the grain. Its digest is part of a stored format. */
export function receiverOf({ target }: DraftMessage): string {
  return target.is === "stream"
    ? `stream ${target.provider}/${target.stream}`
    : `grain ${target.grainType}/${target.encodedKey}`;
}

/** What a call takes along from the turn that committed it. */
export interface DeferredCall {
  readonly args: Wire[];
  readonly context: Wire;
  readonly caller: Wire;
  readonly trace: Wire;
}

export function packCall({ args, context, caller, trace }: DeferredCall): Uint8Array {
  return new Uint8Array(packWire([args, context, caller, trace]));
}

export function unpackCall(bytes: Uint8Array): DeferredCall {
  const [args, context, caller, trace] = unpackWire(new Uint8Array(bytes)) as [Wire[], Wire, Wire, Wire];
  return { args, context, caller, trace };
}
