import type { CallHeaders } from "@quern/core/calls";
import { backOffMs, type Environment, sleep } from "@quern/core/environment";
import { packSequence, senderTo } from "../../storage/receipts/index.ts";
import type { Outage } from "../brokers/index.ts";
import type { Run } from "./runs.ts";

export interface Publishing {
  readonly environment: Environment;
  /** How many calls one source may have open on a silo. */
  readonly maxOpenCalls: number;
  publish(run: Run, headers: CallHeaders): Promise<unknown>;
}

/** A single failure is the ordinary price of a change in the cluster. */
const QUIET_ROUNDS = 2;

/** Publishes the batches of one source's readers on a silo. */
export class Publisher {
  readonly #needs: Publishing;
  readonly #waiting: (() => void)[] = [];
  #open = 0;

  constructor(needs: Publishing) {
    this.#needs = needs;
  }

  /** Takes each run out of the set once it is durable. It tries them all once, and then again until the signal aborts. */
  async publishAll(sender: string, runs: Set<Run>, outage: Outage, signal: AbortSignal): Promise<void> {
    const { clock, random } = this.#needs.environment;
    for (let round = 0; ; round++) {
      let failure: unknown;
      const attempts = Array.from(runs, (run) =>
        this.#publish(sender, run).then(
          () => runs.delete(run),
          (error: unknown) => (failure = error),
        ),
      );
      await Promise.all(attempts);
      if (runs.size === 0) return outage.noteSuccess();
      if (round >= QUIET_ROUNDS && !signal.aborted) outage.noteFailure(failure);
      await sleep(clock, backOffMs(random, round, 100, 5_000), signal);
      if (signal.aborted) return;
    }
  }

  async #publish(sender: string, run: Run): Promise<void> {
    if (this.#open < this.#needs.maxOpenCalls) this.#open++;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      // A dead letter of a source has no number until it is replayed, so none lies behind a receiver's mark.
      await this.#needs.publish(run, {
        sequence: packSequence({ sender: senderTo(run.provider, sender), number: run.first, buriedThrough: -1 }),
      });
    } finally {
      const next = this.#waiting.shift();
      if (next === undefined) this.#open--;
      else next();
    }
  }
}
