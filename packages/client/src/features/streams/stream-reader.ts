import { backOffMs, type Environment, sleep } from "@quern/core/environment";
import { QuernError } from "@quern/core/errors";
import { type Caller, isPassingFault } from "../../calling/calls/index.ts";
import type { Start } from "./addresses.ts";
import type { PartitionClient } from "./partition-calls.ts";

export interface StreamReaderNeeds {
  readonly caller: Pick<Caller, "call" | "standing">;
  readonly environment: Environment;
}

export interface ReadEvent {
  readonly place: number;
  readonly bytes: Uint8Array;
}

function isWorthRetrying(error: unknown): boolean {
  return (
    isPassingFault(error) || (error instanceof QuernError && ["CALL_TIMEOUT", "ACTIVATION_ENDED"].includes(error.code))
  );
}

/** Reads a stream from a place that it keeps itself, so that no failure of a silo or a link loses its position. */
export class StreamReader {
  readonly #partition: PartitionClient<StreamReaderNeeds>;
  readonly #signal: AbortSignal;
  #next = 0;

  constructor(partition: PartitionClient<StreamReaderNeeds>, signal: AbortSignal) {
    this.#partition = partition;
    this.#signal = signal;
  }

  async seek(start: Start): Promise<void> {
    this.#next = await this.#partition.call("locate", [start], { signal: this.#signal });
  }

  /** The next events, once there are any. Gives none only when the signal has aborted. */
  async read(): Promise<ReadEvent[]> {
    const { environment, caller } = this.#partition.host;
    const signal = this.#signal;
    for (let failures = 0; !signal.aborted; ) {
      try {
        const page = await caller.standing(this.#partition.call("read", [this.#next, true], { signal }));
        this.#next = page.next;
        failures = 0;
        if (page.events.length > 0) return page.events.map(([place, bytes]) => ({ place, bytes }));
      } catch (error) {
        if (!signal.aborted && !isWorthRetrying(error)) throw error;
        await sleep(environment.clock, backOffMs(environment.random, failures++, 50, 2_000), signal);
      }
    }
    return [];
  }
}
