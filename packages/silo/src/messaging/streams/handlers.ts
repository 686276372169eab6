import { ConfigError } from "@quern/core/errors";
import type { StreamBatchHandler, StreamHandler } from "@quern/core/streams";
import type { TurnHost } from "../../grains/activations/index.ts";

export type Handler =
  | { readonly takes: "one"; readonly handle: StreamHandler<unknown> }
  | { readonly takes: "batch"; readonly handle: StreamBatchHandler<unknown> };

/** What an activation has said about its streams. */
export class Handlers {
  /** By "provider/namespace", or by "provider/namespace/key" for one stream. */
  readonly byTopic: Map<string, Handler> = new Map();
  /** By "provider/stream": the latest subscription that ended while a batch was on its way. */
  readonly ended: Map<string, number> = new Map();
  hasWarned = false;

  static of(activation: TurnHost): Handlers {
    let handlers = activation.find(Handlers);
    if (handlers === undefined) activation.attach((handlers = new Handlers()));
    return handlers;
  }
}

export function setHandler(
  activation: TurnHost,
  topic: string,
  handle: StreamHandler<never> | StreamBatchHandler<never>,
  takes: Handler["takes"] = "one",
): void {
  if (typeof handle !== "function") throw new ConfigError("A handler of events must be a function.");
  Handlers.of(activation).byTopic.set(topic, { takes, handle } as Handler);
}

export function noteEnded(activation: TurnHost, provider: string, stream: string, run: number): void {
  const { ended } = Handlers.of(activation);
  ended.set(`${provider}/${stream}`, Math.max(run, ended.get(`${provider}/${stream}`) ?? 0));
}
