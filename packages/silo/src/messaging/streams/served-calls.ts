import { type PackedSubscriber, packSubscriber, type Start, unpackSubscriber } from "@quern/client/features/streams";
import type { Partition } from "./partition.ts";

/** Serves one of `PartitionCalls`, with its arguments and its result as they are on the wire. */
export type Serve = (partition: Partition, stream: string, ...args: never[]) => unknown;

interface ServedCall {
  /** The name under which filters see it. */
  readonly action: "subscribe" | "manage";
  /** Without it, clients may call. */
  readonly exposure?: "internal";
  readonly serve: Serve;
}

/** Every call to a partition but "publish", which needs its turn's headers too. */
export const SERVED_CALLS: Readonly<Record<string, ServedCall>> = {
  locate: { action: "subscribe", serve: (partition, _, start: Start) => partition.locate(start) },
  read: {
    action: "subscribe",
    serve: (partition, stream, from: number, waits: boolean) => partition.read(stream, from, waits),
  },
  subscriptions: {
    action: "manage",
    serve: (partition, stream) => partition.subscriptions(stream).map(packSubscriber),
  },
  unsubscribe: {
    action: "manage",
    serve: (partition, stream, packed: PackedSubscriber) => partition.unsubscribe(stream, unpackSubscriber(packed)),
  },
  deadLetters: { action: "manage", serve: (partition, stream) => partition.deadLetters(stream) },
  deadLetter: { action: "manage", serve: (partition, stream, id: string) => partition.deadLetter(stream, id) },
  replay: { action: "manage", serve: (partition, stream, id: string) => partition.replay(stream, id) },
  discard: { action: "manage", serve: (partition, stream, id: string) => partition.discard(stream, id) },
  subscribe: {
    action: "subscribe",
    exposure: "internal",
    serve: (partition, stream, packed: PackedSubscriber, start: Start) =>
      partition.subscribe(stream, unpackSubscriber(packed), start),
  },
};
