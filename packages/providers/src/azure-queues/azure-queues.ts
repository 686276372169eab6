import type { QueueServiceClient, StorageSharedKeyCredential } from "@azure/storage-queue";
import { ProviderConfigError } from "@quern/core/errors";
import { durationOption, optionsObject, parseOptions } from "@quern/core/option-parsing";
import type { BackEnd, OpenBackEnd, OpenOptions } from "@quern/core/stores";
import * as v from "valibot";
import {
  type AzureOptions,
  type AzureTokenCredential,
  azureEntries,
  checkAzureAccess,
  connectAzure,
  hasMembers,
  retryOptions,
  storageCredentialOption,
  storageNameOption,
  storagePipelineOf,
} from "../azure/index.ts";
import { loadDriver } from "../drivers/index.ts";
import { QueueStreamStore } from "./stream-store.ts";

/** The options of `azureQueues`. */
export interface AzureQueuesOptions extends Pick<AzureOptions, "connectionString" | "endpoint" | "requestTimeoutMs"> {
  /** For `endpoint`: a token credential or a `StorageSharedKeyCredential`. */
  readonly credential?: AzureTokenCredential | { readonly accountName: string };
  /** A `QueueServiceClient` that the application has. */
  readonly client?: { readonly url: string };
  /** Starts the name of each queue; default "quern". */
  readonly prefix?: string;
  /** An event that has not been handled this long after it was read is delivered again; default 30,000. */
  readonly visibilityMs?: number;
}

const SUBJECT = "azureQueues()";
const SDK = "@azure/storage-queue";

/** Validates the options of `azureQueues`. */
export const azureQueuesOptionsSchema = optionsObject({
  connectionString: azureEntries.connectionString,
  endpoint: azureEntries.endpoint,
  requestTimeoutMs: azureEntries.requestTimeoutMs,
  credential: v.optional(storageCredentialOption),
  client: v.optional(
    v.custom<object>((value) => hasMembers(value, "getQueueClient"), `must be a QueueServiceClient from ${SDK}`),
  ),
  prefix: v.optional(v.pipe(storageNameOption, v.maxLength(38, "must have at most 38 characters")), "quern"),
  visibilityMs: v.optional(v.pipe(durationOption(1_000), v.maxValue(7 * 86_400_000, "must be at most 7 days")), 30_000),
});

type Settings = v.InferOutput<typeof azureQueuesOptionsSchema>;

async function open(settings: Settings, context: OpenOptions): Promise<OpenBackEnd> {
  const { QueueServiceClient: Service } = await loadDriver(SDK, () => import("@azure/storage-queue"));
  const { connectionString, endpoint = "", credential, prefix, visibilityMs } = settings;
  const createClient = (): QueueServiceClient =>
    connectionString === undefined
      ? new Service(endpoint, credential as StorageSharedKeyCredential | undefined, { retryOptions })
      : Service.fromConnectionString(connectionString, { retryOptions });
  const connection = connectAzure(
    {
      options: settings,
      subject: SUBJECT,
      createClient,
      pipelineOf: (client) => storagePipelineOf(client, SDK),
      labelOf: () => "Azure Queues",
    },
    context,
  );
  return { streams: new QueueStreamStore(connection, prefix, visibilityMs), close: async () => connection.close() };
}

/** Streams on Azure Queue Storage. They cannot rewind, and promise no order. Needs the package `@azure/storage-queue`. */
export function azureQueues(options: AzureQueuesOptions): BackEnd {
  const settings = parseOptions(SUBJECT, azureQueuesOptionsSchema, options, ProviderConfigError);
  checkAzureAccess(SUBJECT, settings, "connectionString");
  return { kind: "azure-queues", roles: ["streams"], open: (context) => open(settings, context) };
}
