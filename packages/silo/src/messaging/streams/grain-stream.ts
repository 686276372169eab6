import {
  isSameSubscriber,
  type PartitionClient,
  packSubscriber,
  StreamHandle,
  type StreamHandleNeeds,
  type Subscriber,
  startOf,
} from "@quern/client/features/streams";
import type { GrainStream, GrainSubscription, StreamHandler, StreamStart } from "@quern/core/streams";
import type { Activation } from "../../grains/activations/index.ts";
import { setHandler } from "./handlers.ts";
import { dropEnded } from "./reception.ts";

/** A stream inside a grain. Its subscription is the grain's, and outlives the activation. */
export class ActivationStream<Event> extends StreamHandle<Event> implements GrainStream<Event> {
  readonly #activation: Activation;
  readonly #provider: string;

  constructor(partition: PartitionClient<StreamHandleNeeds>, activation: Activation, provider: string) {
    super(partition);
    this.#activation = activation;
    this.#provider = provider;
  }

  async subscribe(first?: StreamHandler<Event> | StreamStart, second?: StreamStart): Promise<GrainSubscription> {
    const start = startOf((typeof first === "function" ? second : (first ?? second))?.from);
    if (typeof first === "function") setHandler(this.#activation, `${this.#provider}/${this.partition.stream}`, first);
    await this.partition.call("subscribe", [packSubscriber(this.#self), start]);
    return this.subscriptionOf(this.#self);
  }

  async unsubscribe(): Promise<void> {
    const run = await this.partition.call("unsubscribe", [packSubscriber(this.#self), true]);
    if (run !== undefined) dropEnded(this.#activation, this.#provider, this.partition.stream, run);
  }

  protected override subscriptionOf(subscriber: Subscriber): GrainSubscription {
    const subscription = super.subscriptionOf(subscriber);
    return isSameSubscriber(subscriber, this.#self)
      ? { ...subscription, unsubscribe: () => this.unsubscribe() }
      : subscription;
  }

  get #self(): Subscriber {
    const { grainType, encodedKey } = this.#activation;
    return { grainType, encodedKey };
  }
}
