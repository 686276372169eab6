import { inScope } from "@quern/core/calls";
import { type Codec, retainWire } from "@quern/core/codec";
import { GrainReference, type GrainSource } from "@quern/core/contracts";
import { type Environment, heapShareBytes, type Logger, type Timer } from "@quern/core/environment";
import { ConfigError, ObserverGoneError, OverloadedError, UnknownMethodError } from "@quern/core/errors";
import type { ObserverInterface, ObserverOptions } from "@quern/core/observers";
import { durationOption, functionOption, optionsObject, parseOptions } from "@quern/core/option-parsing";
import * as v from "valibot";
import type { Endpoints } from "../../transport/links/index.ts";
import { ALIVE, OBSERVE, type ObserverCall, type PackedReply, packReply } from "./observer-calls.ts";

export interface LocalObserversNeeds extends GrainSource {
  readonly self: { readonly id: string };
  readonly environment: Environment;
  readonly log: Logger;
  readonly codec: Codec;
  readonly endpoints: Pick<Endpoints, "handle">;
}

interface Hosted {
  readonly object: Record<string, unknown>;
  readonly methods: object;
  renew: (() => void) | undefined;
  timer: Timer | undefined;
  tail: Promise<unknown>;
  waiting: number;
  waitingBytes: number;
}

const MAX_WAITING_CALLS = 10_000;
const WAITING_HEAP_SHARE = 1 / 16;
const observerOptions = optionsObject({
  renew: v.optional(functionOption<(observer: unknown) => unknown>()),
  renewMs: v.optional(durationOption(), 10_000),
});

/** The observers of one client or silo. Each gets its calls one at a time, in order. */
export class LocalObservers {
  readonly #needs: LocalObserversNeeds;
  readonly #hosted = new Map<string, Hosted>();

  constructor(needs: LocalObserversNeeds) {
    this.#needs = needs;
    needs.endpoints.handle(OBSERVE, (call: ObserverCall) => this.#serve(call));
  }

  create<T>(type: ObserverInterface<T>, object: object, options: ObserverOptions<T> = {}): T {
    const { self, environment, log } = this.#needs;
    const { renew, renewMs } = parseOptions("createObserver", observerOptions, options);
    if (type?.contract === undefined) throw new ConfigError("createObserver takes the result of observerInterface.");
    const { methods } = type.contract;
    const missing = Object.keys(methods).find(
      (name) => typeof Reflect.get(Object(object) as object, name) !== "function",
    );
    if (missing !== undefined)
      throw new ConfigError(`The observer lacks the method "${missing}" of "${type.name}". Add it.`);
    const key = `${self.id} ${environment.random.id()}`;
    const reference = this.#needs.getGrain(type.contract, key);
    const hosted: Hosted = {
      object: object as Hosted["object"],
      methods,
      renew: undefined,
      timer: undefined,
      tail: Promise.resolve(),
      waiting: 0,
      waitingBytes: 0,
    };
    this.#hosted.set(key, hosted);
    if (renew === undefined) return reference as T;
    const schedule = (delayMs: number): void => {
      hosted.timer?.cancel();
      hosted.timer = inScope(undefined, () => environment.livenessClock.setTimer(delayMs, run));
    };
    const run = (): void => {
      schedule(renewMs);
      (async (): Promise<unknown> => renew(reference))().catch((err: unknown) =>
        log.debug({ err }, "A renewal failed"),
      );
    };
    hosted.renew = () => schedule(0);
    schedule(renewMs);
    return reference as T;
  }

  delete(reference: object): void {
    const { encodedKey } = GrainReference.targetOf(reference, "deleteObserver");
    this.#hosted.get(encodedKey)?.timer?.cancel();
    this.#hosted.delete(encodedKey);
  }

  /** The cluster has changed, so a grain may have lost its subscribers. */
  renewAll(): void {
    for (const hosted of this.#hosted.values()) hosted.renew?.();
  }

  close(): void {
    for (const { timer } of this.#hosted.values()) timer?.cancel();
    this.#hosted.clear();
  }

  #serve({ key, method, args, context }: ObserverCall): PackedReply | Promise<PackedReply> {
    const { codec, environment } = this.#needs;
    const hosted = this.#hosted.get(key);
    const refusal = { outcome: "not-executed" } as const;
    if (hosted === undefined) throw new ObserverGoneError("The observer has been deleted.", refusal);
    if (method === ALIVE) return packReply({ hasSucceeded: true, outcome: undefined });
    if (!Object.hasOwn(hosted.methods, method))
      throw new UnknownMethodError(`The observer has no method "${method}".`, refusal);
    if (hosted.waiting >= MAX_WAITING_CALLS)
      throw new OverloadedError(`${hosted.waiting} calls wait for the observer.`, refusal);
    if (hosted.waitingBytes >= heapShareBytes(environment, WAITING_HEAP_SHARE))
      throw new OverloadedError(`Calls of ${hosted.waitingBytes} bytes wait for the observer.`, refusal);
    const bytes = retainWire(args) + retainWire(context);
    hosted.waiting++;
    hosted.waitingBytes += bytes;
    const reply = hosted.tail.then(async (): Promise<PackedReply> => {
      try {
        const scope = {
          context: codec.restore(context) as undefined,
          turn: undefined,
          allowsReentry: false,
          ambient: undefined,
        };
        const run = (): unknown =>
          Reflect.apply(hosted.object[method] as Function, hosted.object, codec.restoreArguments(args));
        return packReply({ hasSucceeded: true, outcome: codec.capture(await inScope(scope, run), "result") });
      } catch (error) {
        return packReply({ hasSucceeded: false, outcome: codec.captureError(error) });
      } finally {
        hosted.waiting--;
        hosted.waitingBytes -= bytes;
      }
    });
    return (hosted.tail = reply);
  }
}
