export type { AzureQueuesAccess } from "./access.ts";
export { type AzureQueuesOptions, azureQueues, azureQueuesOptionsSchema } from "./azure-queues.ts";
export type { AzureQueueOptions } from "./foreign-queue.ts";
export { azureQueueSink } from "./sink.ts";
export { type AzureQueueSourceOptions, azureQueueSource } from "./source.ts";
