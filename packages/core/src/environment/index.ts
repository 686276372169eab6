export { type Clock, systemClock, type Timer } from "./clock.ts";
export type { Environment } from "./environment.ts";
export { type LogFields, type Logger, silentLogger } from "./logger.ts";
export type {
  Channel,
  ChannelEvents,
  ConnectOptions,
  Listener,
  ListenOptions,
  Network,
  PeerCertificate,
} from "./network.ts";
export { type Random, systemRandom } from "./random.ts";
export { askWithin, backOffMs, type Deferred, deferred, settlesWithin, sleep, withDeadline } from "./waiting.ts";
export { heapShareBytes, systemHeapLimitBytes, systemHeapUse } from "./heap.ts";
export { catchRejection, guardedAbortController } from "./user-code.ts";
export { askStore } from "./ask-store.ts";
