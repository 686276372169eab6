import { inScope } from "@quern/core/calls";
import { decodeKey } from "@quern/core/contracts";
import { InvalidArgumentError } from "@quern/core/errors";
import type { DeadLetter, GrainSubscription, PullOptions, StreamBase } from "@quern/core/streams";
import { startOf, tokenOf } from "./addresses.ts";
import { openEvent, type PackingNeeds, packEvent } from "./event-bytes.ts";
import type { PartitionClient } from "./partition-calls.ts";
import { StreamReader, type StreamReaderNeeds } from "./stream-reader.ts";
import { packSubscriber, type Subscriber, unpackSubscriber } from "./subscriber.ts";

export interface StreamHandleNeeds extends PackingNeeds, StreamReaderNeeds {
  readonly closing: AbortSignal;
}

/** What clients and grains can both do with a stream. */
export class StreamHandle<Event, Host extends StreamHandleNeeds = StreamHandleNeeds> implements StreamBase<Event> {
  protected readonly partition: PartitionClient<Host>;

  constructor(partition: PartitionClient<Host>) {
    this.partition = partition;
  }

  publish(event: Event): Promise<void> {
    return this.publishBatch([event]);
  }

  async publishBatch(events: readonly Event[]): Promise<void> {
    if (!Array.isArray(events)) throw new InvalidArgumentError("publishBatch takes an array of events.");
    const packed = events.map((event) => packEvent(this.partition.host, event));
    await this.partition.call("publish", [packed]);
  }

  events({ from, signal }: PullOptions = {}): AsyncIterable<{ event: Event; token: string }> {
    const { host } = this.partition;
    const start = startOf(from);
    const ended = signal === undefined ? host.closing : AbortSignal.any([signal, host.closing]);
    const reader = new StreamReader(this.partition, ended);
    // "Now" is when this was called, not when the loop begins.
    const sought = reader.seek(start);
    sought.catch(() => {});
    return (async function* () {
      await sought.catch((error: unknown) => (ended.aborted ? undefined : Promise.reject(error)));
      while (!ended.aborted) {
        for (const { place, bytes } of await inScope(undefined, () => reader.read())) {
          if (!ended.aborted) yield { event: openEvent(host.codec, bytes).event as Event, token: tokenOf(place) };
        }
      }
    })();
  }

  async subscriptions(): Promise<GrainSubscription[]> {
    const subscribers = await this.partition.call("subscriptions", []);
    return subscribers.map((packed) => this.subscriptionOf(unpackSubscriber(packed)));
  }

  async deadLetters(): Promise<DeadLetter<Event>[]> {
    const { partition } = this;
    const letters: DeadLetter<Event>[] = [];
    for (const { id, subscriber, place, error, failedAt } of await partition.call("deadLetters", [])) {
      const bytes = await partition.call("deadLetter", [id]);
      if (bytes === undefined) continue;
      letters.push({
        grainId: this.subscriptionOf(unpackSubscriber(subscriber)).grainId,
        event: openEvent(partition.host.codec, bytes).event as Event,
        token: tokenOf(place),
        error,
        failedAt: new Date(failedAt),
        replay: () => partition.call("replay", [id]),
        discard: () => partition.call("discard", [id]),
      });
    }
    return letters;
  }

  async delete(): Promise<{ readonly undelivered: number }> {
    return { undelivered: await this.partition.call("delete", []) };
  }

  protected subscriptionOf(subscriber: Subscriber): GrainSubscription {
    return {
      grainId: { type: subscriber.grainType, key: decodeKey(subscriber.encodedKey) },
      unsubscribe: async () => void (await this.partition.call("unsubscribe", [packSubscriber(subscriber)])),
    };
  }
}
