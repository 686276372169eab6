import { describeMethod } from "@quern/core/contracts";
import type { Channel, ChannelDefinition } from "@quern/core/streams";
import type { Caller } from "../../calling/calls/index.ts";
import { BROADCAST_GRAIN, streamIdOf } from "./addresses.ts";
import { type PackingNeeds, packEvent } from "./event-bytes.ts";

export interface ChannelNeeds extends PackingNeeds {
  readonly caller: Pick<Caller, "call">;
  readonly settings: { readonly limits: { readonly maxKeyBytes: number } };
}

const PUBLISH = describeMethod(BROADCAST_GRAIN, "publish", 0, {});

export function channelOf<Event>(
  host: ChannelNeeds,
  definition: ChannelDefinition<Event>,
  key: unknown,
): Channel<Event> {
  const channel = streamIdOf(definition, "channel", key, host.settings.limits.maxKeyBytes);
  const target = { encodedKey: definition.name, options: undefined };
  return {
    async publish(event) {
      await host.caller.call(target, PUBLISH, [channel, packEvent(host, event)]);
    },
  };
}
