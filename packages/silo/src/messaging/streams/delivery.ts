import { openEvent, splitStreamId, tokenOf } from "@quern/client/features/streams";
import { decodeKey } from "@quern/core/contracts";
import { ConfigError } from "@quern/core/errors";
import type { StreamHandler } from "@quern/core/streams";
import { type TurnHost, type Binding, type CallTurn, runFiltered } from "../../grains/activations/index.ts";
import { runtimeBinding } from "../../grains/catalog/index.ts";
import { DELIVER, type Delivery, type PackedDelivery, unpackDelivery } from "./delivery-call.ts";
import type { DeliveryResult } from "./lanes.ts";

/** A batch ends early after this long, so that the grain's callers get their turns. */
const LONGEST_BATCH_MS = 100;

class Handlers {
  /** By "provider/namespace", or by "provider/namespace/key" for one stream. */
  readonly byTopic = new Map<string, StreamHandler<unknown>>();
}

export function setHandler(activation: TurnHost, topic: string, handler: StreamHandler<never>): void {
  if (typeof handler !== "function") throw new ConfigError("A handler of events must be a function.");
  let handlers = activation.find(Handlers);
  if (handlers === undefined) activation.attach((handlers = new Handlers()));
  handlers.byTopic.set(topic, handler as StreamHandler<unknown>);
}

async function handle(
  activation: TurnHost,
  { provider, stream, events, isOrdered }: Delivery,
  turn: CallTurn,
): Promise<DeliveryResult> {
  const { codec, clock, filters, lease } = activation.site;
  const { namespace, encodedKey } = splitStreamId(stream);
  const byTopic = activation.find(Handlers)?.byTopic;
  const handler = byTopic?.get(`${provider}/${stream}`) ?? byTopic?.get(`${provider}/${namespace}`);
  const endAt = clock.now() + LONGEST_BATCH_MS;
  let done = 0;
  try {
    if (handler === undefined) {
      const method = provider === "" ? "onChannel" : "onStream";
      throw new ConfigError(
        `${activation.label} gets events of "${namespace}", but has no handler. Call context.${method} in its constructor.`,
      );
    }
    for (const { place, bytes, sender = provider, number = place } of events) {
      const { event, context, trace } = openEvent(codec, bytes);
      const source = `${sender}/${stream}`;
      // What lets a commit in the handler apply each event once.
      const identity =
        provider === ""
          ? {}
          : { idempotencyKey: `${source}:${number}`, sequence: isOrdered ? [source, number] : undefined };
      turn.serve({ ...identity, trace }, context);
      const delivery = { key: decodeKey(encodedKey), token: tokenOf(place) };
      await (filters.length === 0
        ? handler(event, delivery)
        : runFiltered(turn, [event], ([filtered]) => handler(filtered, delivery)));
      done++;
      const mustStop = activation.isInDoubt || activation.isRetiring || turn.isAborted;
      if (mustStop || !lease.isHeld() || clock.now() > endAt) break;
    }
    return { done };
  } catch (error) {
    return { done, error: codec.restore(codec.captureError(error)) };
  }
}

/** The method by which any grain takes a batch of one stream's events, in one turn. */
export const deliveryBinding: Binding = runtimeBinding(DELIVER, {
  access: "write",
  run: (activation, args: PackedDelivery, turn) => handle(activation, unpackDelivery(args), turn),
});
