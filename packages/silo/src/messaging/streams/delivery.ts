import { openEvent, splitStreamId, tokenOf } from "@quern/client/features/streams";
import type { CallHeaders } from "@quern/core/calls";
import { decodeKey } from "@quern/core/contracts";
import { ConfigError } from "@quern/core/errors";
import type { StreamHandler } from "@quern/core/streams";
import { type TurnHost, type Binding, type CallTurn, runFiltered } from "../../grains/activations/index.ts";
import { runtimeBinding } from "../../grains/catalog/index.ts";
import { keyOfMessage, packSequence, type Sequence } from "../../storage/receipts/index.ts";
import { DELIVER, type Delivery, type PackedDelivery, unpackDelivery } from "./delivery-call.ts";
import type { PlacedEvent } from "./events.ts";
import type { DeliveryResult } from "./lanes.ts";

export interface HandlingNeeds {
  /** Runs the handler of the event that the turn's headers name, unless that has been handled. */
  serveOnce(turn: CallTurn, handle: () => unknown): unknown;
}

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

/** What lets a commit in the handler apply each event once. */
function identityOf(delivery: Delivery, event: PlacedEvent): CallHeaders {
  const { provider, stream, isOrdered, buriedThrough } = delivery;
  if (provider === "") return {};
  const { place, number = place } = event;
  const own = {
    sender: `${event.sender ?? provider}/${stream}`,
    number,
    isReplay: delivery.isReplay || event.isReplay,
  };
  const order: Sequence =
    event.sender === undefined || buriedThrough === undefined
      ? { ...own, buriedThrough }
      : { ...own, buriedThrough: event.buriedThrough ?? -1, carried: [place, buriedThrough] };
  return { idempotencyKey: keyOfMessage(order), sequence: isOrdered ? packSequence(order) : undefined };
}

async function handle(
  needs: HandlingNeeds,
  activation: TurnHost,
  batch: Delivery,
  turn: CallTurn,
): Promise<DeliveryResult> {
  const { provider, stream, events } = batch;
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
    for (const placed of events) {
      const { event, context, trace } = openEvent(codec, placed.bytes);
      turn.serve({ ...identityOf(batch, placed), trace }, context);
      const delivery = { key: decodeKey(encodedKey), token: tokenOf(placed.place) };
      const run = (heard: unknown): unknown => needs.serveOnce(turn, () => handler(heard, delivery));
      await (filters.length === 0 ? run(event) : runFiltered(turn, [event], ([filtered]) => run(filtered)));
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
export function deliveryBinding(needs: HandlingNeeds): Binding {
  return runtimeBinding(DELIVER, {
    access: "write",
    run: (activation, args: PackedDelivery, turn) => handle(needs, activation, unpackDelivery(args), turn),
  });
}
