import { ProviderConfigError } from "@quern/core/errors";
import { functionOption, optionsObject, parseOptions } from "@quern/core/option-parsing";
import type { Sink } from "@quern/core/stores";
import type { SinkOptions, StreamDefinition } from "@quern/core/streams";
import * as v from "valibot";
import { checkNameLength } from "../brokers/index.ts";

/** A sink as the builder was given it. */
export interface SinkRegistration extends SinkOptions<unknown> {
  readonly name: string;
  readonly sink: Sink;
}

const sinkOptions = optionsObject({
  stream: v.custom<StreamDefinition>(
    (value) => (value as Partial<StreamDefinition> | undefined)?.kind === "stream",
    "must be the result of defineStream",
  ),
  encode: functionOption<SinkRegistration["encode"]>(),
});

export function checkSink<Event>(name: string, sink: Sink, options: SinkOptions<Event>): SinkRegistration {
  checkNameLength("sink", name);
  // A source and a back end can be opened too.
  if (typeof sink?.open !== "function" || "type" in sink || "roles" in sink) {
    throw new ProviderConfigError(
      'addSink takes a name, a sink and options, as in addSink("alerts", redisSink({ url, stream }), { stream: Alerts, encode }).',
    );
  }
  return { name, sink, ...parseOptions(`the sink "${name}"`, sinkOptions, options) };
}
