import type { CallHeaders } from "@quern/core/calls";
import { describeMethod, type Method } from "@quern/core/contracts";
import type { Caller } from "../../calling/calls/index.ts";
import { PARTITION_GRAIN, type Start } from "./addresses.ts";
import { LogRoute } from "./log-routes.ts";
import type { PackedSubscriber } from "./subscriber.ts";

/** This is a wire format. */
export interface StreamPage {
  readonly events: readonly (readonly [place: number, bytes: Uint8Array])[];
  readonly next: number;
}

/** This is a wire format and a stored format. */
export interface LetterSummary {
  readonly id: string;
  readonly stream: string;
  readonly subscriber: PackedSubscriber;
  readonly place: number;
  readonly error: string;
  readonly failedAt: number;
}

/** What can be asked about one stream. On the wire each has the stream's id as its first argument. */
export interface PartitionCalls {
  /** With a `sequence` header, the events have its number and those that follow, unless `numbers` gives others. */
  publish(events: readonly Uint8Array[], numbers?: readonly number[]): void;
  /** Checks a start, and gives it as a place. */
  locate(start: Start): number;
  /** With `waits`, it is answered when there is an event, or after `LONGEST_READ_MS`. */
  read(from: number, waits: boolean): StreamPage;
  subscribe(subscriber: PackedSubscriber, start: Start): void;
  /** With `isOwn`, gives the subscription's run, whose batches the grain must drop from then on. */
  unsubscribe(subscriber: PackedSubscriber, isOwn?: boolean): number | undefined;
  /** Gives how many grains had yet to get some of its events. */
  delete(): number;
  subscriptions(): PackedSubscriber[];
  deadLetters(): LetterSummary[];
  deadLetter(id: string): Uint8Array | undefined;
  replay(id: string): void;
  discard(id: string): void;
}

export const LONGEST_READ_MS = 20_000;

const methods = new Map<string, Method>();

export interface PartitionClientNeeds {
  readonly caller: Pick<Caller, "call">;
}

/** The calls to one stream's partition. Those who make them find what else they need in `host`. */
export class PartitionClient<Host extends PartitionClientNeeds = PartitionClientNeeds> {
  readonly host: Host;
  readonly stream: string;
  readonly #route: LogRoute;

  constructor(host: Host, provider: string, stream: string) {
    this.host = host;
    this.stream = stream;
    this.#route = LogRoute.of(host.caller, provider);
  }

  call<Name extends keyof PartitionCalls>(
    name: Name,
    args: Parameters<PartitionCalls[Name]>,
    { signal, headers }: { readonly signal?: AbortSignal | undefined; readonly headers?: CallHeaders } = {},
  ): Promise<ReturnType<PartitionCalls[Name]>> {
    let method = methods.get(name);
    if (method === undefined) {
      methods.set(
        name,
        (method = describeMethod(PARTITION_GRAIN, name, 0, name === "read" ? { timeoutMs: 2 * LONGEST_READ_MS } : {})),
      );
    }
    const described = method;
    const send = (): Promise<unknown> => {
      const target = { encodedKey: this.#route.keyOf(this.stream), options: signal && { signal } };
      return this.host.caller.call(target, described, [this.stream, ...args], headers);
    };
    return (name === "publish" ? this.#route.publish(send) : send()) as Promise<ReturnType<PartitionCalls[Name]>>;
  }
}
