export { ObserverGateway } from "./observer-gateway.ts";
export { SubscriberSet, type SubscriberSetNeeds } from "./subscriber-set.ts";
