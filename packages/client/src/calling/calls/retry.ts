import type { CallOptions } from "@quern/core/contracts";
import { backOffMs, type Environment, sleep } from "@quern/core/environment";
import { QuernError } from "@quern/core/errors";
import { LostSilos } from "./lost-silos.ts";
import { withOutcome } from "./pending-call.ts";

const PASSING_FAULTS = new Set(["SILO_UNAVAILABLE", "STORAGE", "INCONSISTENT_STATE", "OVERLOADED"]);
const MAX_ATTEMPTS = 20;

/** Whether the same request may succeed later with no change. */
export function isPassingFault(error: unknown): error is QuernError {
  return error instanceof QuernError && PASSING_FAULTS.has(error.code);
}

/** Repeats a call that is safe to repeat, all within its one timeout. */
export async function retryIdempotent(
  { clock, random }: Environment,
  options: CallOptions & { readonly timeoutMs: number },
  attempt: (options: CallOptions) => Promise<unknown>,
): Promise<unknown> {
  const deadline = clock.now() + options.timeoutMs;
  const lostSilos = new LostSilos();
  let mayHaveRun = false;
  for (let count = 0; ; count++) {
    try {
      return await attempt(count === 0 ? options : { ...options, timeoutMs: Math.ceil(deadline - clock.now()) });
    } catch (error) {
      mayHaveRun ||= !(error instanceof QuernError) || error.outcome !== "not-executed";
      const pauseMs = backOffMs(random, count, 20, 2_000);
      const isExhausted = lostSilos.areTooManyWith(error) || count + 1 >= MAX_ATTEMPTS;
      const isFinal = !isPassingFault(error) || !mayHaveRun || isExhausted;
      if (isFinal || clock.now() + pauseMs + 1 >= deadline) throw withOutcome(error, mayHaveRun);
      await sleep(clock, pauseMs, options.signal);
    }
  }
}
