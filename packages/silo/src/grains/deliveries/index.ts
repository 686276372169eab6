export { Deliveries, type DeliveryCall } from "./deliveries.ts";
export { classify, isUnhosted, pauseAfterLossesMs } from "./patience.ts";
export type { Persisted, PersistOptions } from "./persist.ts";
export type { Retries } from "./retries.ts";
