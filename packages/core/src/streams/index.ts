export { type ChannelDefinition, defineChannel, defineStream, type StreamDefinition } from "./definitions.ts";
export type {
  BatchedEvent,
  Channel,
  StreamBatchHandler,
  DeadLetter,
  Delivery,
  GrainStream,
  GrainSubscription,
  PullOptions,
  Stream,
  StreamBase,
  StreamHandler,
  StreamSource,
  StreamStart,
  SubscribeOptions,
  Subscription,
} from "./stream.ts";
export type { EncodedEvent, SinkOptions, SourceMessage, SourceOptions, SourceOutput } from "./outside.ts";
