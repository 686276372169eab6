import {
  BROADCAST_GRAIN,
  MOST_STREAM_LOGS,
  PARTITION_GRAIN,
  partitionKeyOf,
  splitPartitionKey,
  splitStreamId,
  subscriberId,
} from "@quern/client/features/streams";
import { type CallHeaders, runFilters } from "@quern/core/calls";
import { decodeKey, encodeAnyKey } from "@quern/core/contracts";
import type { Logger } from "@quern/core/environment";
import { InvalidArgumentError, RecordTooLargeError } from "@quern/core/errors";
import { checkName } from "@quern/core/option-parsing";
import { STREAM_PARTITIONS, type StreamStore } from "@quern/core/stores";
import type { Activation, Binding, CallTurn } from "../../grains/activations/index.ts";
import { type Catalog, runtimeBinding } from "../../grains/catalog/index.ts";
import type { StorageProvider } from "../../storage/state/index.ts";
import { keeperBindings } from "../dead-letters/index.ts";
import {
  broadcastEvent,
  EVENT_OVERHEAD_BYTES,
  FirstCheckpoint,
  Partition,
  type PartitionOptions,
} from "../partitions/index.ts";
import type { Listeners } from "./listeners.ts";
import { WAKE } from "./partition-waker.ts";
import type { ProviderRecord } from "./provider-record.ts";
import { type ReceptionNeeds, receptionBindings } from "./reception.ts";
import { SERVED_CALLS, type ServedCall } from "./served-calls.ts";

export interface StreamProvider {
  readonly store: StreamStore;
  /** Keeps its subscriptions, cursors, dead letters and filed events. */
  readonly storage: StorageProvider;
  readonly record: ProviderRecord;
}

/** The method by which a partition passes on a call that was sent as if its provider had 16 logs. */
const PASSED_ON = "passedOn";

export interface StreamNeeds extends ReceptionNeeds {
  readonly providers: ReadonlyMap<string, StreamProvider>;
  readonly channelListeners: Listeners;
  readonly catalog: Pick<Catalog, "add" | "extend" | "types">;
  readonly partitionOptions: PartitionOptions;
  readonly serviceId: string;
  readonly maxKeyBytes: number;
  readonly log: Logger;
  callGrain(
    grain: readonly [grainType: string, key: string],
    method: string,
    args: unknown[],
    headers?: CallHeaders,
  ): Promise<unknown>;
  /** The error for a stream whose provider this silo does not have. */
  missingProvider(name: string): Error;
}

/** Streams and channels on one silo. */
export class StreamService {
  readonly #needs: StreamNeeds;

  constructor(needs: StreamNeeds) {
    const { catalog } = needs;
    this.#needs = needs;
    for (const binding of receptionBindings(needs)) catalog.extend(binding);
    const common = { version: 1, key: "string" } as const;
    catalog.add({
      ...common,
      name: PARTITION_GRAIN,
      // The state's version tells a silo of the first release where to send a partition that it cannot read.
      options: { idleMs: Number.POSITIVE_INFINITY, states: [FirstCheckpoint] },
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
    const keys = Array.from(this.#needs.providers, async ([name, { record }]) =>
      Array.from({ length: (await record.checkUsed()) ?? 0 }, (_, partition) => `${name}/${partition}`),
    );
    return (await Promise.all(keys)).flat();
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

  #construct(host: Activation): Partition {
    const { provider, partition: number } = splitPartitionKey(host.encodedKey);
    const partition = Number(number);
    const { store, storage, record } = this.#provider(provider);
    const { serviceId, partitionOptions } = this.#needs;
    const check = (logs: number): void => {
      if (String(partition >>> 0) !== number || partition >= logs)
        throw new InvalidArgumentError("There is no such partition.");
    };
    check(MOST_STREAM_LOGS);
    const address = { serviceId, provider, partition };
    const prepare = async (): Promise<void> => check(await record.prepare());
    return new Partition({ ...partitionOptions, host, store, address, storage, listeners: record.listeners, prepare });
  }

  #partitionBindings(): Binding[] {
    const passedOn = runtimeBinding(PASSED_ON, {
      run: (_, [name, ...args]: [string, ...unknown[]], turn) =>
        this.#serve(turn, SERVED_CALLS[name] as ServedCall, args),
    });
    return [
      ...Object.entries(SERVED_CALLS).map(([name, served]) =>
        runtimeBinding(name, {
          exposure: served.exposure ?? "open",
          run: (_, args: unknown[], turn) => this.#admit(turn, name, args),
        }),
      ),
      passedOn,
      ...keeperBindings,
      runtimeBinding(WAKE, { run: () => {} }),
    ];
  }

  #admit(turn: CallTurn, name: string, args: unknown[]): unknown {
    const served = SERVED_CALLS[name] as ServedCall;
    const { encodedKey } = turn.host;
    const { provider } = splitPartitionKey(encodedKey);
    const { logs = STREAM_PARTITIONS } = this.#provider(provider).record;
    const [stream, events] = args as [string, Uint8Array[]];
    const owner = typeof stream === "string" ? partitionKeyOf(provider, stream, logs) : undefined;
    if (
      owner === undefined ||
      (owner !== encodedKey && partitionKeyOf(provider, stream, STREAM_PARTITIONS) !== encodedKey)
    )
      throw new InvalidArgumentError("That stream does not belong to this partition.");
    return this.#filtered(turn, "$stream", stream, served.action, () => {
      if (name === "publish") for (const bytes of events) this.checkEvent(provider, bytes);
      if (owner === encodedKey) return this.#serve(turn, served, args);
      turn.hasStarted = true;
      const { sequence, trace } = turn.headers ?? {};
      const passing = this.#needs.callGrain([PARTITION_GRAIN, owner], PASSED_ON, [name, ...args], { sequence, trace });
      return name === "publish" ? passing.then(() => logs) : passing;
    });
  }

  /** A publish that is refused at once has not started. */
  #serve(turn: CallTurn, served: ServedCall, [stream, ...args]: unknown[]): unknown {
    const asked = { partition: turn.host.instance as Partition, stream: stream as string, headers: turn.headers };
    turn.hasStarted ||= served.action !== "publish";
    const result = served.serve(asked, ...(args as never[]));
    turn.hasStarted = true;
    return result;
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
      for (const listener of this.#needs.channelListeners.of(channel)) {
        broadcastEvent(this.#needs.partitionOptions, listener, delivery)
          .then((result) => ("error" in result ? Promise.reject(result.error) : undefined))
          .catch((err: unknown) =>
            this.#needs.log.warn({ err, to: subscriberId(listener) }, "A channel's event was not handled"),
          );
      }
    });
  }
}
