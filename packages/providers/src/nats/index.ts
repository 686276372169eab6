export { type NatsOptions, nats, natsOptionsSchema } from "./nats.ts";
export type { NatsAccess } from "./options.ts";
export { type NatsSinkOptions, natsSink } from "./sink.ts";
export { type NatsSourceOptions, natsSource } from "./source.ts";
