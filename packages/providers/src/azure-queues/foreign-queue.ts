import type { QueueClient } from "@azure/storage-queue";
import { ProviderConfigError } from "@quern/core/errors";
import type { ConnectOptions } from "@quern/core/stores";
import * as v from "valibot";
import { errorCodeOf, storageNameOption } from "../azure/index.ts";
import { type AzureQueuesAccess, accessEntries, connectQueues } from "./access.ts";

/** The options of `azureQueueSink`, and most of those of `azureQueueSource`. */
export interface AzureQueueOptions extends AzureQueuesAccess {
  /** It must exist. */
  readonly queue: string;
  /** What a message's text holds. Azure Functions uses base64, and the current SDKs plain text. Nothing can tell. */
  readonly encoding: "base64" | "text";
}

export const queueEntries = {
  ...accessEntries,
  queue: storageNameOption,
  encoding: v.picklist(["base64", "text"], 'must be "base64" or "text"'),
};

/** A queue that another system owns. */
export interface ForeignQueue {
  run<Result>(request: (client: QueueClient, abortSignal: AbortSignal) => Promise<Result>): Promise<Result>;
  close(): Promise<void>;
}

/** It asks nothing of the queue yet: a role that may only send, or only process, may not read its properties. */
export async function connectQueue(
  subject: string,
  settings: v.InferOutput<v.ObjectSchema<typeof queueEntries, undefined>>,
  context: ConnectOptions,
): Promise<ForeignQueue> {
  const label = `The Azure queue "${settings.queue}"`;
  const connection = await connectQueues({ subject, label }, settings, context);
  const client = connection.client.getQueueClient(settings.queue);
  return {
    run: (request) =>
      connection.run(({ abortSignal }) =>
        request(client, abortSignal).catch((error: unknown) => {
          if (errorCodeOf(error) !== "QueueNotFound") throw error;
          throw new ProviderConfigError(`${label} does not exist. Check the name, or create it: Quern does not.`);
        }),
      ),
    close: async () => connection.close(),
  };
}
