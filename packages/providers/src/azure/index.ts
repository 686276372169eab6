export { type AzureConnection, asAscii, connectAzure, retryOptions } from "./connection.ts";
export { errorCodeOf } from "./error-code.ts";
export { joinEtag, serviceEtagOf } from "./etags.ts";
export {
  azureEntries,
  type AzureOptions,
  type AzureTokenCredential,
  checkAzureAccess,
  hasMembers,
  storageCredentialOption,
  storageNameOption,
} from "./options.ts";
export { type Pipeline, storagePipelineOf } from "./pipeline.ts";
