import {
  BROADCAST_GRAIN,
  PARTITION_GRAIN,
  partitionKeyOf,
  splitPartitionKey,
  splitStreamId,
  subscriberId,
} from "@quern/client/features/streams";
import { runFilters } from "@quern/core/calls";
import { decodeKey, encodeAnyKey } from "@quern/core/contracts";
import type { Logger } from "@quern/core/environment";
import { InvalidArgumentError, RecordTooLargeError } from "@quern/core/errors";
import { checkName } from "@quern/core/option-parsing";
import { STREAM_PARTITIONS, type StreamStore } from "@quern/core/stores";
import type { Activation, Binding, CallTurn } from "../../grains/activations/index.ts";
import { type Catalog, runtimeBinding } from "../../grains/catalog/index.ts";
import type { StorageProvider } from "../../storage/state/index.ts";
import { unpackSequence } from "../../storage/receipts/index.ts";
import { keeperBindings } from "../dead-letters/index.ts";
import { deliveryBinding, type HandlingNeeds } from "./delivery.ts";
import { broadcastEvent, type DeliveryNeeds, deliverEvents } from "./delivery-call.ts";
import type { Listeners } from "./listeners.ts";
import { Partition, type PartitionOptions } from "./partition.ts";
import { EVENT_OVERHEAD_BYTES } from "./partition-log.ts";
import { type PartitionWaker, WAKE } from "./partition-waker.ts";
import { SERVED_CALLS, type Serve } from "./served-calls.ts";

export interface StreamProvider {
  readonly store: StreamStore;
  /** Keeps its subscriptions, checkpoints and dead letters. */
  readonly storage: StorageProvider;
  readonly waker: Pick<PartitionWaker, "markUsed" | "usedKeys">;
}

export interface StreamNeeds extends DeliveryNeeds, HandlingNeeds {
  readonly providers: ReadonlyMap<string, StreamProvider>;
  readonly listeners: Listeners;
  readonly catalog: Pick<Catalog, "add" | "extend" | "types">;
  readonly partitionOptions: PartitionOptions;
  readonly serviceId: string;
  readonly maxKeyBytes: number;
  readonly log: Logger;
  /** The error for a stream whose provider this silo does not have. */
  missingProvider(name: string): Error;
}

/** Streams and channels on one silo. */
export class StreamService {
  readonly #needs: StreamNeeds;

  constructor(needs: StreamNeeds) {
    const { catalog } = needs;
    this.#needs = needs;
    catalog.extend(deliveryBinding(needs));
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
      run: (_, [channel, bytes]: [string, Uint8Array], turn) => this.#broadcast(channel, bytes, turn),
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
    for (const [key, { instance, isActive }] of this.#needs.catalog.types.get(PARTITION_GRAIN)?.activations ?? []) {
      if (isActive) yield [key, instance as Partition];
    }
  }

  /** Of every partition that may hold something. */
  async partitionKeys(): Promise<string[]> {
    return (await Promise.all(Array.from(this.#needs.providers.values(), ({ waker }) => waker.usedKeys()))).flat();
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

  #provider(name: string): StreamProvider {
    const provider = this.#needs.providers.get(name);
    if (provider === undefined) throw this.#needs.missingProvider(name);
    return provider;
  }

  #construct(activation: Activation): Partition {
    const { provider, partition: number } = splitPartitionKey(activation.encodedKey);
    const partition = Number(number);
    const { store, storage, waker } = this.#provider(provider);
    if (String(partition >>> 0) !== number || partition >= STREAM_PARTITIONS)
      throw new InvalidArgumentError("There is no such partition.");
    const { serviceId, partitionOptions, listeners } = this.#needs;
    const address = { serviceId, provider, partition };
    return new Partition({
      ...partitionOptions,
      activation,
      store,
      address,
      storage,
      listeners,
      deliver: (to, prepare, signal) => deliverEvents(this.#needs, to, prepare, signal),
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
          if (
            typeof stream !== "string" ||
            partitionKeyOf(splitPartitionKey(encodedKey).provider, stream) !== encodedKey
          ) {
            throw new InvalidArgumentError("That stream does not belong to this partition.");
          }
          return this.#filtered(turn, "$stream", stream, action, () => serve(turn, args));
        },
      });
    const forward =
      (serve: Serve): Binding["invoke"] =>
      (turn, args) => {
        turn.hasStarted = true;
        return serve(turn.host.instance as Partition, ...(args as [stream: string]));
      };
    const publish: Binding["invoke"] = (turn, [stream, events, numbers]) => {
      const order = unpackSequence(turn.headers?.sequence);
      const { provider } = splitPartitionKey(turn.host.encodedKey);
      for (const bytes of events as Uint8Array[]) this.checkEvent(provider, bytes);
      const published = (events as Uint8Array[]).map((bytes, index) => ({
        stream: stream as string,
        bytes,
        ...(order && { ...order, number: (numbers as number[] | undefined)?.[index] ?? order.number + index }),
      }));
      const appended = (turn.host.instance as Partition).publish(published);
      turn.hasStarted = true;
      return appended;
    };
    return [
      ...Object.entries(SERVED_CALLS).map(([name, { action, exposure, serve }]) =>
        guarded(name, action, forward(serve), exposure),
      ),
      guarded("publish", "publish", publish),
      ...keeperBindings,
      runtimeBinding(WAKE, { run: () => {} }),
    ];
  }

  /** Filters see a stream as a grain of the type "$stream:namespace". */
  #filtered(turn: CallTurn, kind: string, stream: string, method: string, serve: () => unknown): unknown {
    const { filters } = turn.host.site;
    const { namespace, encodedKey } = splitStreamId(stream);
    const key = decodeKey(encodedKey);
    checkName("stream", namespace);
    // Or one stream could be reached under a second name, which a policy does not know.
    if (encodeAnyKey(namespace, key, this.#needs.maxKeyBytes) !== encodedKey)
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

  #broadcast(channel: string, bytes: Uint8Array, turn: CallTurn): unknown {
    return this.#filtered(turn, "$channel", String(channel), "publish", async () => {
      turn.hasStarted = true;
      const delivery = {
        provider: "",
        stream: channel,
        events: [{ place: 0, stream: channel, bytes }],
        isOrdered: false,
      };
      // Not awaited: a listener may be the publisher, which holds its own grain while it waits here.
      for (const listener of this.#needs.listeners.of("", channel)) {
        broadcastEvent(this.#needs, listener, delivery)
          .then((result) => ("error" in result ? Promise.reject(result.error) : undefined))
          .catch((err: unknown) =>
            this.#needs.log.warn({ err, to: subscriberId(listener) }, "A channel's event was not handled"),
          );
      }
    });
  }
}
