import {
  isSameSubscriber,
  type PackedSubscriber,
  packSubscriber,
  type Subscriber,
  unpackSubscriber,
} from "@quern/client/features/streams";
import { defineState, type PersistentState } from "@quern/core/state";
import type { ActivationHost } from "../../grains/parts/index.ts";
import { openState, type StorageProvider } from "../../storage/state/index.ts";

export interface Subscription {
  readonly subscriber: Subscriber;
  /** The place from which it gets events. */
  readonly since: number;
}

/** By stream. This is a stored format. */
type StoredSubscriptions = Map<string, [subscriber: PackedSubscriber, since: number][]>;

const Subscribed = defineState("subscriptions", (): StoredSubscriptions => new Map());

/** The explicit subscriptions to one partition's streams. A change counts at once, and is durable after `write`. */
export class Subscriptions {
  readonly #state: PersistentState<StoredSubscriptions>;
  /** Every event asks for its stream's subscriptions, so they are unpacked only the first time. */
  readonly #unpacked = new Map<string, readonly Subscription[]>();

  constructor(host: ActivationHost, storage: StorageProvider) {
    this.#state = openState(host, storage, Subscribed);
  }

  of(stream: string): readonly Subscription[] {
    const known = this.#unpacked.get(stream);
    if (known !== undefined) return known;
    const stored = this.#state.value.get(stream);
    if (stored === undefined) return [];
    const subscriptions = stored.map(([packed, since]) => ({ subscriber: unpackSubscriber(packed), since }));
    this.#unpacked.set(stream, subscriptions);
    return subscriptions;
  }

  has(stream: string, subscriber: Subscriber): boolean {
    return this.of(stream).some((each) => isSameSubscriber(each.subscriber, subscriber));
  }

  add(stream: string, subscription: Subscription): void {
    this.#set(stream, [...this.of(stream), subscription]);
  }

  remove(stream: string, subscriber: Subscriber): void {
    this.#set(
      stream,
      this.of(stream).filter((each) => !isSameSubscriber(each.subscriber, subscriber)),
    );
  }

  write(): Promise<void> {
    return this.#state.write();
  }

  #set(stream: string, subscriptions: readonly Subscription[]): void {
    if (subscriptions.length === 0) {
      this.#unpacked.delete(stream);
      this.#state.value.delete(stream);
    } else {
      this.#unpacked.set(stream, subscriptions);
      this.#state.value.set(
        stream,
        subscriptions.map(({ subscriber, since }) => [packSubscriber(subscriber), since]),
      );
    }
  }
}
