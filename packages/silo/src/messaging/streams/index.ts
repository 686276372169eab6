export { ActivationStream } from "./grain-stream.ts";
export { setHandler } from "./handlers.ts";
export { Listeners } from "./listeners.ts";
export { PartitionWaker } from "./partition-waker.ts";
export { ProviderRecord } from "./provider-record.ts";
export { type StreamProvider, StreamService } from "./stream-service.ts";
