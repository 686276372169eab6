export {
  BROADCAST_GRAIN,
  EVENTS_PER_ENTRY,
  MOST_STREAM_LOGS,
  PARTITION_GRAIN,
  partitionKeyOf,
  type Start,
  splitPartitionKey,
  splitStreamId,
  startOf,
  streamIdOf,
  tokenOf,
} from "./addresses.ts";
export { channelOf } from "./channel.ts";
export { ClientStream } from "./client-stream.ts";
export { openEvent, packEvent } from "./event-bytes.ts";
export { LogRoute } from "./log-routes.ts";
export { type LetterSummary, LONGEST_READ_MS, PartitionClient, type StreamPage } from "./partition-calls.ts";
export { StreamHandle, type StreamHandleNeeds } from "./stream-handle.ts";
export {
  isSameSubscriber,
  type PackedSubscriber,
  packSubscriber,
  type Subscriber,
  subscriberId,
  unpackSubscriber,
} from "./subscriber.ts";
