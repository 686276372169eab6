export { setHandler } from "./delivery.ts";
export { ActivationStream } from "./grain-stream.ts";
export { Listeners } from "./listeners.ts";
export { PartitionWaker } from "./partition-waker.ts";
export { type StreamProvider, StreamService } from "./stream-service.ts";
