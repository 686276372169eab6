export {
  BROADCAST_GRAIN,
  EVENTS_PER_ENTRY,
  PARTITION_GRAIN,
  partitionKeyOf,
  type Start,
  splitStreamId,
  startOf,
  streamIdOf,
  tokenOf,
} from "./addresses.ts";
export { channelOf } from "./channel.ts";
export { ClientStream } from "./client-stream.ts";
export { openEvent, packEvent } from "./event-bytes.ts";
export {
  type LetterSummary,
  LONGEST_READ_MS,
  PartitionClient,
  type StreamPage,
  type Subscriber,
} from "./partition-calls.ts";
export { StreamHandle } from "./stream-handle.ts";
