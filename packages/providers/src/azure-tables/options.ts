import { optionsObject } from "@quern/core/option-parsing";
import * as v from "valibot";
import { type AzureOptions, type AzureTokenCredential, azureEntries, hasMembers } from "../azure/index.ts";

/** The options of `azureTables`. */
export interface AzureTablesOptions extends AzureOptions {
  /** For `endpoint`: a token credential, an `AzureNamedKeyCredential` or an `AzureSASCredential`. */
  readonly credential?:
    | AzureTokenCredential
    | { readonly name: string; readonly key: string }
    | { readonly signature: string };
  /** A `TableClient` that the application has. Its table is used. */
  readonly client?: { readonly tableName: string; readonly url: string };
  /** The one table that holds every role; default "quern". */
  readonly table?: string;
}

const TABLE_RULE = 'must be 3 to 63 letters and digits, start with a letter, and not be "tables"';

/** Validates the options of `azureTables`. */
export const azureTablesOptionsSchema = optionsObject({
  ...azureEntries,
  credential: v.optional(
    v.custom<object>(
      (value) => hasMembers(value, "getToken") || hasMembers(value, "name", "key") || hasMembers(value, "signature"),
      "must be a token credential from @azure/identity, an AzureNamedKeyCredential or an AzureSASCredential",
    ),
  ),
  client: v.optional(
    v.custom<object>(
      (value) => hasMembers(value, "tableName", "pipeline", "submitTransaction"),
      "must be a TableClient from @azure/data-tables",
    ),
  ),
  table: v.optional(
    v.pipe(
      v.string(TABLE_RULE),
      v.regex(/^[A-Za-z][A-Za-z0-9]{2,62}$/, TABLE_RULE),
      v.check((name) => name.toLowerCase() !== "tables", TABLE_RULE),
    ),
  ),
});
