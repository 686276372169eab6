import { packWire, unpackWire, type Wire } from "@quern/core/codec";

// An outbox message, and the forms in which it is stored and sent.

export interface StreamTarget {
  readonly is: "stream";
  readonly provider: string;
  readonly stream: string;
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
}

/** This is a stored format. */
export interface StoredMessage {
  readonly to: readonly [grainTypeOrProvider: string, keyOrStream: string];
  /** Undefined for an event. */
  readonly method: readonly [name: string, version: number] | undefined;
  readonly bytes: Uint8Array;
  readonly number: number;
}

export function packMessage({ number, target, bytes }: Message): StoredMessage {
  return target.is === "stream"
    ? { to: [target.provider, target.stream], method: undefined, bytes, number }
    : { to: [target.grainType, target.encodedKey], method: [target.name, target.version], bytes, number };
}

export function unpackMessage({ to, method, bytes, number }: StoredMessage): Message {
  if (method === undefined) {
    const [provider, stream] = to;
    return { number, target: { is: "stream", provider, stream }, bytes };
  }
  const [grainType, encodedKey] = to;
  const [name, version] = method;
  return { number, target: { is: "method", grainType, encodedKey, name, version }, bytes };
}

/** Names the stream or the grain. */
export function receiverOf({ target }: Message): string {
  return target.is === "stream" ? `${target.provider}/${target.stream}` : `${target.grainType}/${target.encodedKey}`;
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

/** The header by which a receiver knows a message that it has had before. */
export interface Sequence {
  readonly sender: string;
  readonly number: number;
}

export function packSequence({ sender, number }: Sequence): Wire {
  return [sender, number];
}

/** Undefined for a call that came from no outbox. */
export function unpackSequence(header: Wire): Sequence | undefined {
  const [sender, number] = (header ?? []) as [string?, number?];
  return sender === undefined ? undefined : { sender, number: number ?? 0 };
}
