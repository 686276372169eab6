import { optionsObject } from "@quern/core/option-parsing";
import * as v from "valibot";
import {
  type AzureOptions,
  type AzureTokenCredential,
  azureEntries,
  hasMembers,
  storageCredentialOption,
  storageNameOption,
} from "../azure/index.ts";

/** The options of `azureBlobs`. */
export interface AzureBlobsOptions extends AzureOptions {
  /** For `endpoint`: a token credential or a `StorageSharedKeyCredential`. */
  readonly credential?: AzureTokenCredential | { readonly accountName: string };
  /** A `ContainerClient` that the application has. Its container is used. */
  readonly client?: { readonly containerName: string; readonly url: string };
  /** Default "quern". */
  readonly container?: string;
}

/** Validates the options of `azureBlobs`. */
export const azureBlobsOptionsSchema = optionsObject({
  ...azureEntries,
  credential: v.optional(storageCredentialOption),
  client: v.optional(
    v.custom<object>(
      (value) => hasMembers(value, "containerName", "listBlobsFlat"),
      "must be a ContainerClient from @azure/storage-blob",
    ),
  ),
  container: v.optional(storageNameOption),
});
