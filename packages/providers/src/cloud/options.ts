import { ProviderConfigError } from "@quern/core/errors";
import { durationOption } from "@quern/core/option-parsing";
import type { StorageOptions } from "@quern/core/stores";
import * as v from "valibot";
import { storageEntries } from "../drivers/index.ts";

/** Options that the back ends on cloud services share. */
export interface CloudOptions extends StorageOptions {
  /** Whether to create the table or container when it is missing; default true. */
  readonly setUp?: boolean;
  /** How long one request may take, the SDK's retries included; default 30,000. */
  readonly requestTimeoutMs?: number;
}

export const cloudEntries = {
  setUp: v.optional(v.boolean("must be true or false"), true),
  requestTimeoutMs: v.optional(durationOption(), 30_000),
  ...storageEntries,
};

const URL_RULE = "must be a URL that starts with https:// or http://";

export const urlOption: v.GenericSchema<string> = v.pipe(
  v.string(URL_RULE),
  v.regex(/^https?:\/\//i, URL_RULE),
  v.check((text) => URL.canParse(text), URL_RULE),
);

/** Throws if options from more than one group are given, or, when `required`, from none. */
export function requireOneOf<Options extends object>(
  subject: string,
  options: Options,
  groups: readonly (readonly (keyof Options & string)[])[],
  required: boolean,
): void {
  const given = groups.flatMap((group) => group.find((name) => options[name] !== undefined) ?? []);
  if (given.length === 1 || (given.length === 0 && !required)) return;
  const fault =
    given.length === 0
      ? `Give one of ${groups.map(([name]) => `"${name}"`).join(", ")}.`
      : `${given.map((name) => `"${name}"`).join(" and ")} cannot be given together. Keep one.`;
  throw new ProviderConfigError(`Invalid options for ${subject}: ${fault}`);
}
