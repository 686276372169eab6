import { ConfigError, ProviderConfigError } from "@quern/core/errors";
import { functionOption, integerOption, nameOption, optionsObject, parseOptions } from "@quern/core/option-parsing";
import type { Source } from "@quern/core/stores";
import type { SourceOptions } from "@quern/core/streams";
import * as v from "valibot";
import { checkNameLength } from "../brokers/index.ts";

/** A source as the builder was given it. */
export interface SourceRegistration extends Required<SourceOptions> {
  readonly name: string;
  readonly source: Source;
}

const sourceOptions = optionsObject({
  decode: functionOption<SourceOptions["decode"]>(),
  from: v.optional(v.picklist(["start", "now"], 'must be "start" or "now"'), "start"),
  storage: v.optional(nameOption, "default"),
  pollMs: v.optional(integerOption(1, 60_000), 500),
});

export function checkSource(name: string, source: Source, options: SourceOptions): SourceRegistration {
  checkNameLength("source", name);
  if (typeof source?.open !== "function" || !["log", "queue"].includes(source.type)) {
    throw new ProviderConfigError(
      'addSource takes a name, a source and options, as in addSource("orders", redisSource({ url, streams }), { decode }).',
    );
  }
  const settings = parseOptions(`the source "${name}"`, sourceOptions, options);
  if (source.type === "queue" && settings.from === "now")
    throw new ConfigError(`The source "${name}" is a queue, which is always read whole. Leave "from" out.`);
  return { name, source, ...settings };
}
