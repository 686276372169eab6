export { ObserverGateway } from "./observer-gateway.ts";
export { SubscriberSet } from "./subscriber-set.ts";
