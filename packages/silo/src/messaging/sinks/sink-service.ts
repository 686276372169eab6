import { setMaxListeners } from "node:events";
import { ANY_KEY, type GrainKey } from "@quern/core/contracts";
import { catchRejection, type Environment, type Logger } from "@quern/core/environment";
import { messageOf, OverloadedError } from "@quern/core/errors";
import type { OpenSink, SinkMessage } from "@quern/core/stores";
import type { BatchedEvent, StreamBatchHandler, StreamDefinition } from "@quern/core/streams";
import type { Activation } from "../../grains/activations/index.ts";
import type { Catalog, GrainTypeSpec } from "../../grains/catalog/index.ts";
import { askOutside, BrokerConnection, isThenable, Outage } from "../brokers/index.ts";
import { sinkMessageOf, textOfKey } from "./messages.ts";
import type { SinkRegistration } from "./registration.ts";
import { WriteSizer } from "./write-sizer.ts";

export interface SinkNeeds {
  readonly catalog: Pick<Catalog, "add">;
  readonly environment: Environment;
  readonly log: Logger;
  readonly serviceId: string;
  /** For each request to the target, and each run of `encode`. */
  readonly timeoutMs: number;
  onBatch(activation: Activation, stream: StreamDefinition, handle: StreamBatchHandler<unknown>): void;
}

/** Without a stream, it tells the cluster that events need no longer wait for that sink. */
export function sinkGrain(name: string, implicitStreams: readonly StreamDefinition[]): GrainTypeSpec {
  const options = { idleMs: 60_000, implicitStreams };
  return { name: `$sink:${name}`, version: 1, key: ANY_KEY, options, bindings: [], construct: () => ({}) };
}

/** One sink on one silo: an implicit subscriber, so the streams keep its place, its order and its dead letters. */
export class SinkService {
  readonly #needs: SinkNeeds;
  readonly #registration: SinkRegistration;
  readonly #connection: BrokerConnection<OpenSink>;
  readonly #outage: Outage;
  readonly #sizer: WriteSizer;
  readonly #closing = new AbortController();

  constructor(needs: SinkNeeds, registration: SinkRegistration) {
    const { catalog, environment, serviceId, timeoutMs } = needs;
    const { name, sink, stream } = registration;
    const { clock, random } = environment;
    const log = needs.log.child({ sink: name });
    this.#needs = needs;
    this.#registration = registration;
    this.#connection = new BrokerConnection(sink, { name, serviceId, clock, random, log }, timeoutMs);
    this.#outage = new Outage(clock, log, `Writing to the sink "${name}"`);
    this.#sizer = new WriteSizer(timeoutMs);
    // Each open write listens to it.
    setMaxListeners(0, this.#closing.signal);
    catalog.add({
      ...sinkGrain(name, [stream]),
      construct: (activation) => {
        needs.onBatch(activation, stream, (events, { key }) => this.#take(events, key));
        return {};
      },
    });
  }

  close(): Promise<void> {
    this.#closing.abort();
    return this.#connection.close();
  }

  async #take(events: readonly BatchedEvent<unknown>[], key: GrainKey): Promise<void> {
    const { signal } = this.#closing;
    const { name, encode, sink } = this.#registration;
    const bounds = { clock: this.#needs.environment.clock, limitMs: this.#needs.timeoutMs, signal };
    const keyText = textOfKey(key);
    const messages: SinkMessage[] = [];
    for (const { event, id } of events) {
      const encoding = catchRejection(encode(event, { key, id }));
      const encoded = isThenable(encoding) ? await askOutside(bounds, () => encoding) : encoding;
      if (encoded !== null)
        messages.push(sinkMessageOf(encoded, id, keyText, sink.maxMessageBytes ?? Number.POSITIVE_INFINITY));
    }
    for (const message of messages) {
      const checking: unknown = catchRejection(sink.check?.(message));
      if (isThenable(checking)) await askOutside(bounds, () => checking);
    }
    try {
      for (const write of this.#sizer.writesOf(messages)) {
        const beganAt = bounds.clock.now();
        await askOutside(bounds, async (writing) =>
          (await this.#connection.open()).write(write, { signal: writing }),
        ).finally(() => this.#sizer.noteEnded(write.length, bounds.clock.now() - beganAt));
        this.#outage.noteSuccess();
      }
    } catch (cause) {
      if (!signal.aborted) this.#outage.noteFailure(cause);
      // Overload never counts as a refusal, so the events wait for as long as the outage lasts.
      throw new OverloadedError(`The sink "${name}" could not be written to: ${messageOf(cause)}`, { cause });
    }
  }
}
