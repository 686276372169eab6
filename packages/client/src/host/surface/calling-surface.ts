import type { GrainInterface, GrainKey, GrainSource } from "@quern/core/contracts";
import type { ObserverInterface, ObserverObject, ObserverOptions } from "@quern/core/observers";
import type { Channel, ChannelDefinition, Stream, StreamDefinition, StreamSource } from "@quern/core/streams";
import type { TransactionOptions } from "@quern/core/transactions";
import type { CallingHost } from "../../calling/calling-host/index.ts";
import { type Management, managementThrough } from "../../features/management/index.ts";
import { LocalObservers } from "../../features/observers/index.ts";
import { pullCall } from "../../features/streaming-methods/index.ts";
import { ClientStream, channelOf, PartitionClient, streamIdOf } from "../../features/streams/index.ts";
import { runTransaction, type TransactionEnder } from "../../features/transactions/index.ts";

/** What a client and a silo both offer. */
export interface CallingSurface extends GrainSource, StreamSource {
  /** Gives a reference by which grains can call the object, until it is deleted or its client closes. */
  createObserver<T>(
    type: ObserverInterface<T>,
    object: ObserverObject<NoInfer<T>>,
    options?: ObserverOptions<NoInfer<T>>,
  ): T;
  deleteObserver(observer: object): void;
  readonly management: Management;
  /** Runs `work` as one transaction, again if it aborts by a conflict. What `work` throws aborts it. */
  transaction<Result>(work: () => Result, options?: TransactionOptions): Promise<Awaited<Result>>;
}

export class Surface implements CallingSurface {
  readonly management: Management;
  readonly #host: CallingHost;
  readonly #observers: LocalObservers;
  readonly #ender: TransactionEnder<unknown>;

  constructor(host: CallingHost, ender: TransactionEnder<never>, manage: (question: unknown) => Promise<unknown>) {
    const { caller } = host;
    this.management = managementThrough((question) => caller.retrying(manage(question)), host.codec);
    this.#host = host;
    this.#ender = ender as TransactionEnder<unknown>;
    this.#observers = new LocalObservers(host);
    host.closing.addEventListener("abort", () => this.#observers.close());
    host.clusterListeners.push(() => this.#observers.renewAll());
    caller.servers.streaming = { invoke: (target, method, args) => pullCall(host, target, method, args) };
    caller.servers.observers = {
      invoke(target, method, args) {
        const reply = caller.call(target, method, args);
        // An observer's methods often return void, so nobody is there to catch the news that its client has gone.
        reply.catch(() => {});
        return reply;
      },
    };
  }

  /** For the packages that are built on clients and silos. */
  static hostOf(surface: CallingSurface): CallingHost {
    return (surface as Surface).#host;
  }

  getGrain<T, Key extends GrainKey>(contract: GrainInterface<T, Key>, key: Key): T {
    return this.#host.getGrain(contract, key);
  }

  getStream<Event>(definition: StreamDefinition<Event>, key: GrainKey): Stream<Event> {
    const stream = streamIdOf(definition, "stream", key, this.#host.settings.limits.maxKeyBytes);
    return new ClientStream(new PartitionClient(this.#host, definition.provider, stream));
  }

  getChannel<Event>(definition: ChannelDefinition<Event>, key: GrainKey): Channel<Event> {
    return channelOf(this.#host, definition, key);
  }

  createObserver<T>(type: ObserverInterface<T>, object: ObserverObject<T>, options?: ObserverOptions<T>): T {
    return this.#observers.create(type, object, options);
  }

  deleteObserver(observer: object): void {
    this.#observers.delete(observer);
  }

  transaction<Result>(work: () => Result, options?: TransactionOptions): Promise<Awaited<Result>> {
    return this.#host.caller.retrying(runTransaction(this.#host.environment, this.#ender, work, options));
  }
}
