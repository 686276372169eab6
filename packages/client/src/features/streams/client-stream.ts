import { inScope } from "@quern/core/calls";
import { decodeKey } from "@quern/core/contracts";
import { backOffMs, type Logger, sleep } from "@quern/core/environment";
import { StreamTokenError } from "@quern/core/errors";
import type { Stream, StreamHandler, SubscribeOptions, Subscription } from "@quern/core/streams";
import { checkFunction } from "../../calling/calling-host/index.ts";
import { splitStreamId, startOf, tokenOf } from "./addresses.ts";
import { openEvent } from "./event-bytes.ts";
import { StreamHandle, type StreamHandleNeeds } from "./stream-handle.ts";
import { type ReadEvent, StreamReader } from "./stream-reader.ts";

export interface ClientStreamNeeds extends StreamHandleNeeds {
  readonly log: Logger;
}

const MAX_ATTEMPTS = 5;

/** A stream outside any grain. Its subscriptions live in this process. */
export class ClientStream<Event> extends StreamHandle<Event, ClientStreamNeeds> implements Stream<Event> {
  async subscribe(
    handler: StreamHandler<Event>,
    { from, signal, onError }: SubscribeOptions = {},
  ): Promise<Subscription> {
    checkFunction("subscribe", handler, "(event) => {}");
    const { host, stream } = this.partition;
    const ending = new AbortController();
    const ended = AbortSignal.any([ending.signal, host.closing, ...(signal === undefined ? [] : [signal])]);
    const reader = new StreamReader(this.partition, ended);
    const log = (err: unknown): void => host.log.error({ err, stream }, "A subscription missed events");
    const report = (error: unknown): void => void (async (): Promise<void> => (onError ?? log)(error))().catch(log);
    await reader.seek(startOf(from));
    inScope(undefined, () => this.#follow(reader, handler, report, ended)).catch(
      (error: unknown) => ended.aborted || report(error),
    );
    return { unsubscribe: async () => ending.abort() };
  }

  async #follow(
    reader: StreamReader,
    handler: StreamHandler<Event>,
    report: (error: unknown) => void,
    ended: AbortSignal,
  ): Promise<void> {
    while (!ended.aborted) {
      try {
        for (const event of await reader.read()) await this.#deliver(handler, event, ended).catch(report);
      } catch (error) {
        if (!(error instanceof StreamTokenError)) throw error;
        // It has fallen behind what is kept.
        report(error);
        await reader.seek("start").catch(() => reader.seek("now"));
      }
    }
  }

  async #deliver(handler: StreamHandler<Event>, { place, bytes }: ReadEvent, ended: AbortSignal): Promise<void> {
    const { host, stream } = this.partition;
    const delivery = { key: decodeKey(splitStreamId(stream).encodedKey), token: tokenOf(place) };
    for (let attempt = 0; !ended.aborted; attempt++) {
      try {
        const { event, context } = openEvent(host.codec, bytes);
        await inScope({ context, turn: undefined, allowsReentry: false, ambient: undefined }, () =>
          handler(event as Event, delivery),
        );
        return;
      } catch (error) {
        if (attempt + 1 >= MAX_ATTEMPTS) throw error;
        await sleep(host.environment.clock, backOffMs(host.environment.random, attempt, 100, 2_000), ended);
      }
    }
  }
}
