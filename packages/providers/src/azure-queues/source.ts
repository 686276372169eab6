import type { DequeuedMessageItem } from "@azure/storage-queue";
import { ProviderConfigError } from "@quern/core/errors";
import { optionsObject, parseOptions } from "@quern/core/option-parsing";
import type { ConnectOptions, OpenQueueSource, QueueMessage, QueueSource } from "@quern/core/stores";
import type * as v from "valibot";
import { checkAzureAccess } from "../azure/index.ts";
import { DELETES_AT_ONCE, MAX_MESSAGES_PER_READ, visibilityOption } from "./access.ts";
import { type AzureQueueOptions, connectQueue, queueEntries } from "./foreign-queue.ts";

/** The options of `azureQueueSource`. */
export interface AzureQueueSourceOptions extends AzureQueueOptions {
  /** A message that has not been published this long after it was read comes again; default 30,000. */
  readonly visibilityMs?: number;
}

const SUBJECT = "azureQueueSource()";
const schema = optionsObject({ ...queueEntries, visibilityMs: visibilityOption });

type Settings = v.InferOutput<typeof schema>;

const BASE64 = /^([A-Za-z\d+/]{4})*([A-Za-z\d+/]{2}(==)?|[A-Za-z\d+/]{3}=?)?$/;

function messageOf(item: DequeuedMessageItem, expected: Settings["encoding"]): QueueMessage {
  const text = item.messageText ?? "";
  // Node would skip what is not base64, and a dead letter would no longer have the message's bytes.
  const encoding = expected === "base64" && BASE64.test(text.replace(/[\r\n]/g, "")) ? "base64" : "text";
  return {
    id: item.messageId,
    receipt: item.popReceipt,
    data: new Uint8Array(Buffer.from(text, encoding === "text" ? "utf8" : "base64")),
    headers: { encoding },
    timestamp: item.insertedOn.getTime(),
  };
}

async function open(settings: Settings, context: ConnectOptions): Promise<OpenQueueSource> {
  const queue = await connectQueue(SUBJECT, settings, context);
  const visibilityTimeout = Math.ceil(settings.visibilityMs / 1000);
  return {
    async receive({ maxMessages }) {
      const numberOfMessages = Math.min(maxMessages, MAX_MESSAGES_PER_READ);
      const { receivedMessageItems } = await queue.run((client, abortSignal) =>
        client.receiveMessages({ numberOfMessages, visibilityTimeout, abortSignal }),
      );
      return receivedMessageItems.map((item) => messageOf(item, settings.encoding));
    },
    async acknowledge(messages) {
      const waiting = messages.values();
      const failures: unknown[] = [];
      const deleteEach = async (): Promise<void> => {
        for (const { id, receipt = "" } of waiting) {
          // "MessageNotFound" is a failure too: Azure also says it of a message that has been received again.
          await queue
            .run((client, abortSignal) => client.deleteMessage(id, receipt, { abortSignal }))
            .catch((error: unknown) => failures.push(error));
        }
      };
      await Promise.all(Array.from({ length: DELETES_AT_ONCE }, deleteEach));
      if (failures.length > 0) throw failures[0];
    },
    close: () => queue.close(),
  };
}

/** Reads an Azure queue that another system fills, and deletes each message once its events are published. */
export function azureQueueSource(options: AzureQueueSourceOptions): QueueSource {
  const settings = parseOptions(SUBJECT, schema, options, ProviderConfigError);
  checkAzureAccess(SUBJECT, settings, "connectionString");
  return { kind: "azure-queues", type: "queue", open: (context) => open(settings, context) };
}
