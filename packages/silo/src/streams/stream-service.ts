import { BROADCAST_GRAIN, PARTITION_GRAIN, partitionKeyOf, splitStreamId } from "@quern/client/streams";
import { runFilters } from "@quern/core/calls";
import { decodeKey, encodeAnyKey } from "@quern/core/contracts";
import { InvalidArgumentError, RecordTooLargeError } from "@quern/core/errors";
import { checkName } from "@quern/core/options";
import { STREAM_PARTITIONS, type StreamStore } from "@quern/core/stores";
import type { Activation, Binding, CallTurn } from "../activations/index.ts";
import { runtimeBinding } from "../catalog/index.ts";
import type { SiloRuntime } from "../runtime/index.ts";
import type { StorageProvider } from "../state/index.ts";
import { deliverEvents, deliveryBinding } from "./delivery.ts";
import { Listeners } from "./listeners.ts";
import { Partition } from "./partition.ts";
import { EVENT_OVERHEAD_BYTES, type StoredEvent } from "./partition-log.ts";
import { PartitionWaker, WAKE } from "./partition-waker.ts";

interface Provider {
  readonly store: StreamStore;
  readonly storage: StorageProvider;
  readonly waker: PartitionWaker;
}

/** Each method that clients may call, with the name under which filters see it. */
const ACTIONS = {
  locate: "subscribe",
  read: "subscribe",
  subscriptions: "manage",
  unsubscribe: "manage",
  deadLetters: "manage",
  deadLetter: "manage",
  replay: "manage",
  discard: "manage",
} as const;

/** Streams and channels on one silo. */
export class StreamService {
  readonly #runtime: SiloRuntime;
  readonly #providers = new Map<string, Provider>();
  readonly #listeners: Listeners;

  constructor(runtime: SiloRuntime) {
    const { providers, catalog, cluster, log } = runtime;
    this.#runtime = runtime;
    this.#listeners = new Listeners(cluster, log);
    for (const { name, store } of providers.all("streams")) {
      const storage = runtime.storage.get(`$streams:${name}`) ?? runtime.storage.get("default");
      if (storage === undefined)
        throw providers.missing("state", "default", `For its subscriptions, the stream provider "${name}"`);
      this.#providers.set(name, { store, storage, waker: new PartitionWaker(runtime, name, storage) });
    }
    catalog.extend(deliveryBinding);
    const common = { version: 1, key: "string" } as const;
    catalog.add({
      ...common,
      name: PARTITION_GRAIN,
      options: { idleMs: Number.POSITIVE_INFINITY },
      bindings: this.#partitionBindings(),
      construct: (activation) => this.#construct(activation),
    });
    const publish = runtimeBinding("publish", {
      exposure: "open",
      run: (_, args: [string, Uint8Array], turn) => this.#broadcast(args, turn),
    });
    catalog.add({
      ...common,
      name: BROADCAST_GRAIN,
      options: { idleMs: 60_000, statelessWorker: true },
      bindings: [publish],
      construct: () => ({}),
    });
  }

  /** The partitions that are active here. */
  *partitions(): Generator<[key: string, partition: Partition]> {
    for (const [key, { instance, isActive }] of this.#runtime.catalog.types.get(PARTITION_GRAIN)?.activations ?? []) {
      if (isActive) yield [key, instance as Partition];
    }
  }

  /** Throws for an event that the provider could never store. */
  checkEvent(name: string, bytes: Uint8Array): void {
    const maxBytes = this.#provider(name).store.maxEntryBytes - EVENT_OVERHEAD_BYTES;
    if (!(bytes instanceof Uint8Array)) throw new InvalidArgumentError("An event is malformed.");
    if (bytes.length <= maxBytes) return;
    throw new RecordTooLargeError(
      `An event takes ${bytes.length} bytes, and the stream provider "${name}" takes at most ${maxBytes}. Nothing was stored: publish a reference to the data.`,
    );
  }

  #provider(name: string): Provider {
    const provider = this.#providers.get(name);
    if (provider === undefined) throw this.#runtime.providers.missing("streams", name, "A stream");
    return provider;
  }

  #construct(activation: Activation): Partition {
    const [provider, number] = splitStreamId(activation.encodedKey);
    const partition = Number(number);
    const { store, storage, waker } = this.#provider(provider);
    if (String(partition >>> 0) !== number || partition >= STREAM_PARTITIONS)
      throw new InvalidArgumentError("There is no such partition.");
    const address = { serviceId: this.#runtime.settings.serviceId, provider, partition };
    return new Partition({
      runtime: this.#runtime,
      activation,
      store,
      address,
      storage,
      listeners: this.#listeners,
      markUsed: () => waker.markUsed(),
    });
  }

  #partitionBindings(): Binding[] {
    const guarded = (
      name: string,
      action: string,
      serve: Binding["invoke"],
      exposure: Binding["exposure"] = "open",
    ): Binding =>
      runtimeBinding(name, {
        exposure,
        run: ({ encodedKey }, args: unknown[], turn) => {
          const [stream] = args;
          if (typeof stream !== "string" || partitionKeyOf(splitStreamId(encodedKey)[0], stream) !== encodedKey) {
            throw new InvalidArgumentError("That stream does not belong to this partition.");
          }
          return this.#filtered(turn, "$stream", stream, action, () => serve(turn, args));
        },
      });
    const forward =
      (name: keyof Partition): Binding["invoke"] =>
      (turn, args) => {
        turn.hasStarted = true;
        return Reflect.apply((turn.host.instance as Partition)[name], turn.host.instance, args);
      };
    const publish: Binding["invoke"] = (turn, [stream, events]) => {
      const origin = (turn.headers?.sequence ?? []) as [sender?: string, number?: number];
      const provider = splitStreamId(turn.host.encodedKey)[0];
      for (const bytes of events as Uint8Array[]) this.checkEvent(provider, bytes);
      const stored = (events as Uint8Array[]).map((bytes): StoredEvent => [stream as string, bytes, ...origin]);
      const appended = (turn.host.instance as Partition).publish(stored);
      turn.hasStarted = true;
      return appended;
    };
    return [
      ...Object.entries(ACTIONS).map(([name, action]) => guarded(name, action, forward(name as keyof Partition))),
      guarded("subscribe", "subscribe", forward("subscribe"), "internal"),
      guarded("publish", "publish", publish),
      runtimeBinding(WAKE, { run: () => {} }),
    ];
  }

  /** Filters see a stream as a grain of the type "$stream:namespace". */
  #filtered(turn: CallTurn, kind: string, stream: string, method: string, serve: () => unknown): unknown {
    const { filters } = this.#runtime.site;
    const [namespace, encodedKey] = splitStreamId(stream);
    const key = decodeKey(encodedKey);
    checkName("stream", namespace);
    // Or one stream could be reached under a second name, which a policy does not know.
    if (encodeAnyKey(namespace, key, this.#runtime.settings.limits.maxKeyBytes) !== encodedKey)
      throw new InvalidArgumentError("The stream's key is malformed.");
    if (filters.length === 0) return serve();
    return runFilters(
      filters,
      {
        grainId: { type: `${kind}:${namespace}`, key },
        method,
        args: [],
        caller: turn.caller,
        isExternal: turn.isExternal,
        grain: {},
      },
      () => turn.proceed(serve),
    );
  }

  #broadcast([channel, bytes]: [string, Uint8Array], turn: CallTurn): unknown {
    return this.#filtered(turn, "$channel", String(channel), "publish", async () => {
      turn.hasStarted = true;
      const parcel = { provider: "", stream: channel, events: [[0, [channel, bytes]] as const], isOrdered: false };
      // Not awaited: a listener may be the publisher, which holds its own grain while it waits here.
      for (const listener of this.#listeners.of("", channel)) {
        deliverEvents(this.#runtime, listener, parcel)
          .then((result) => ("error" in result ? Promise.reject(result.error) : undefined))
          .catch((err: unknown) =>
            this.#runtime.log.warn({ err, to: listener.join("/") }, "A channel's event was not handled"),
          );
      }
    });
  }
}
